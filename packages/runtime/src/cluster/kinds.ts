import type { Packet } from '../codec/format.js';

/** What travels on links. Each kind's arguments are described where its handler is. */
export const Kind = {
  StartWorker: 1,
  WorkerActivity: 2,
  NodeLost: 3,
  Evict: 4,
  Call: 5,
  Reply: 6,
  Share: 7,
  Unshare: 8,

  Offer: 16,
  Mail: 17,
  Kill: 18,
  Exit: 19,
  Watch: 20,
  Release: 21,
  EndPort: 22,
  WantRoom: 23,
  Room: 24,
  Bequeath: 25,
  Name: 26,

  PoolCall: 32,
  PoolResult: 33,
  PoolControl: 34,
  Io: 40,
} as const;

/** A handler owns the packet: it must `unpack`, `keep` or `discard` it before it returns. */
export type MessageHandler = (from: number, a: number, b: number, c: number, packet: Packet | null, d: number) => void;

export const handlers: (MessageHandler | undefined)[] = Array.from({ length: 64 }, () => undefined);

export function onMessage(kind: number, handler: MessageHandler): void {
  handlers[kind] = handler;
}

/** Sees every message between nodes. The nth sent on a link is the nth received, and both are given that number. */
export interface LinkObserver {
  sent(to: number, kind: number, sequence: number): void;
  received(from: number, kind: number, sequence: number): void;
}

export const linkObserver = { current: null as LinkObserver | null };
