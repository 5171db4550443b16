// What passes between a node and its native threads.
import type { MessagePort } from 'node:worker_threads';
import type { Postable } from '../../codec/index.js';

export interface Request {
  body: number;
  args: Postable;
  permit: number;
  /** The calling Ractor. */
  cell: number;
  ractorId: number;
  ractorName: string | undefined;
  isDaemon: boolean;
  /** With a thread's first call: see relay.ts. */
  relay?: MessagePort | null;
}

/** Null for a call that was cancelled before it began. */
export type Reply = { succeeded: boolean; outcome: Postable } | null;
