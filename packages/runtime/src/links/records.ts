import type { Packet } from '../codec/format.js';
import { hasTrailer, subjectsIn } from '../codec/ownership.js';
import { addressNotes, Counted, subjectOf } from '../memory/ledger.js';
import { osThreadOfNode } from '../memory/nodes.js';

/** What travels on links. Each kind's arguments are described where its handler is. */
export const enum Kind {
  StartWorker = 1,
  WorkerActivity = 2,
  NodeLost = 3,
  Evict = 4,

  Share = 7,
  Unshare = 8,
  Output = 9,

  Offer = 16,
  Mail = 17,
  Kill = 18,
  Exit = 19,
  Watch = 20,
  Release = 21,
  EndPort = 22,
  WantRoom = 23,
  Room = 24,
  HandOverOutcome = 25,
  Name = 26,

  // The kinds of call share one record, and differ in where they find their target. Each one's answer is the next kind.
  NodeCall = 30,
  NodeAnswer = 31,
  PoolCall = 32,
  PoolAnswer = 33,
  MethodCall = 34,
  MethodAnswer = 35,
  Cancel = 36,
  Dispose = 37,
  Item = 38,
  Credit = 39,
  Io = 40,
  ActorCall = 42,
  ActorAnswer = 43,
  OpenRoute = 44,
  RouteClosed = 45,
  ActorArguments = 46,
}

/** A handler owns the packet: it must `unpack`, `keep` or `discard` it before it returns. */
export type MessageHandler = (from: number, a: number, b: number, c: number, packet: Packet | null, d: number) => void;

/** The bits of a record's tag that hold its kind. */
export const KIND_MASK = 63;

export const handlers: (MessageHandler | undefined)[] = Array.from({ length: KIND_MASK + 1 }, () => undefined);

export function onMessage(kind: number, handler: MessageHandler): void {
  handlers[kind] = handler;
}

/** Sees every message between nodes. The nth sent on a link is the nth received, and both are given that number. */
export interface LinkObserver {
  sent(to: number, kind: number, sequence: number): void;
  received(from: number, kind: number, sequence: number): void;
}

export const linkObserver = { current: null as LinkObserver | null };

/** Addresses to `node` the references in a packet, or the one that a Release gives up. 0 if there are none. */
export function addressNotesIn(node: number, kind: number, a: number, packet: Packet | null): number {
  if (packet !== null) return hasTrailer(packet) ? addressNotes(subjectsIn(packet), osThreadOfNode(node)) : 0;
  return kind === Kind.Release ? addressNotes([subjectOf(Counted.Cell, a)], osThreadOfNode(node)) : 0;
}
