// What passes between a node and its native threads, and the piscina that carries it.
import { createRequire } from 'node:module';
import type { MessagePort } from 'node:worker_threads';
import type { Piscina } from 'piscina';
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

/** Synchronous, so that a call starts even if its caller never lets the event loop turn. */
export function loadPiscina(): typeof Piscina {
  return createRequire(import.meta.url)('piscina') as typeof Piscina;
}
