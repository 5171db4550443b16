// What callers and targets send each other. Values travel by our codec, so they arrive as they do in any message.
import {
  keep,
  pack,
  packError,
  type Packet,
  registerSendable,
  releaseCell,
  retainCell,
  subjectsOfCell,
  type ThreadGroup,
  type Undo,
  unpack,
} from '#runtime';
import { importEndpoint } from '../handles/endpoint.js';
import { PortHandle } from '../ports/port-handle.js';

/** Which call a message is about. It travels as a handle, so it arrives even if the rest cannot be read. */
export class Label {
  /** Unique in the process. */
  readonly id: number;
  readonly replyTo: PortHandle | null;

  constructor(id: number, replyTo: PortHandle | null) {
    this.id = id;
    this.replyTo = replyTo;
  }
}

export interface Request {
  kind: 'call';
  label: Label;
  method: string;
  args: readonly unknown[];
}

export type Control = { kind: 'cancel'; id: number } | { kind: 'dispose' };

export interface Reply {
  /** 'gone': the target's Ractor is ending, and the call fails with the reason for that. */
  kind: 'returned' | 'threw' | 'gone';
  label: Label;
  result: unknown;
}

export interface Unreadable {
  kind: 'unreadable';
  label: Label;
  result: unknown;
}

let arrivedLabel: Label | null = null;

registerSendable<Label, [id: number, replyCell: number]>(Label, {
  name: 'call label',
  export: ({ id, replyTo }) => [id, replyTo?.exportCell() ?? 0],
  import: ([id, cell]) => (arrivedLabel = new Label(id, cell === 0 ? null : importEndpoint(cell, PortHandle.at))),
  retain: ([, cell]) => retainCell(cell),
  release: ([, cell]) => releaseCell(cell),
  subjects: ([, cell]) => subjectsOfCell(cell),
});

export function openMessage<M>(packet: Packet, receiver: ThreadGroup, undo?: Undo): M | Unreadable {
  try {
    return unpack(packet, receiver, undo) as M;
  } catch (error) {
    if (arrivedLabel === null) throw error;
    return { kind: 'unreadable', label: arrivedLabel, result: error };
  } finally {
    arrivedLabel = null;
  }
}

/** An owned packet. It never throws: a result that cannot be sent becomes the call's error. */
export function packReply(id: number, kind: Reply['kind'], outcome: unknown, sender: ThreadGroup): Packet {
  try {
    const result = kind === 'threw' ? unpack(packError(outcome), sender) : outcome;
    return keep(pack({ kind, label: new Label(id, null), result } satisfies Reply));
  } catch (error) {
    return packReply(id, 'threw', error, sender);
  }
}
