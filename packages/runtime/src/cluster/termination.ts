// Some native code aborts the whole process if its thread is terminated under it, and a descriptor that is half made or
// half closed would stay open. So a termination waits for such steps.
//
// A gate is one word: CLOSED, plus ENTRANT for each thread inside. A node's gate also covers its native threads, which
// die with it; each of those has a second gate of its own.
//
// Invariants:
// - A thread enters by compare-and-swap, and only while CLOSED is clear. So once a closer has set it and seen the count
//   at 0, nobody is inside or gets in.
// - Neither side waits longer than PATIENCE_MS: a thread inside may have run out of memory, and a closer may not go on
//   to terminate anything.
import { isMainNode, liveNodes, nodeBase, nodeWords, selfNode, TERMINATION } from '../memory/nodes.js';
import { now } from '../scheduler/clock.js';

const CLOSED = 1;
const ENTRANT = 2;
const PATIENCE_MS = 5000;

export class TerminationGate {
  private readonly words: Int32Array;
  private readonly at: number;

  constructor(words: Int32Array, at: number) {
    this.words = words;
    this.at = at;
  }

  enter(): void {
    for (;;) {
      const value = this.waitWhile(CLOSED);
      if (Atomics.compareExchange(this.words, this.at, value, (value & ~CLOSED) + ENTRANT) === value) return;
    }
  }

  leave(): void {
    if (Atomics.sub(this.words, this.at, ENTRANT) & CLOSED) Atomics.notify(this.words, this.at);
  }

  /** Returns when the threads behind it can be terminated. */
  close(): void {
    Atomics.or(this.words, this.at, CLOSED);
    this.waitWhile(~CLOSED);
  }

  private waitWhile(bits: number): number {
    for (const deadline = now() + PATIENCE_MS; ;) {
      const value = Atomics.load(this.words, this.at);
      if (!(value & bits) || Atomics.wait(this.words, this.at, value, deadline - now()) === 'timed-out') return value;
    }
  }
}

export const gateOfNode = (node: number): TerminationGate =>
  new TerminationGate(nodeWords, nodeBase(node) + TERMINATION);

/** The gates that can lead to this thread's termination, the narrowest first. */
export const ownGates: TerminationGate[] = isMainNode ? [] : [gateOfNode(selfNode)];
let isInside = false;

/** Runs `work`, which must be brief and run none of the user's code, and holds off this thread's termination. */
export function withoutTermination<T>(work: () => T): T {
  if (isInside) return work();
  for (const gate of ownGates) gate.enter();
  isInside = true;
  try {
    return work();
  } finally {
    isInside = false;
    for (const gate of ownGates) gate.leave();
  }
}

/** For a node that is exiting: Node is about to terminate every thread that it has started. */
export function closeGatesBelow(): void {
  ownGates.length = 0;
  for (const node of isMainNode ? liveNodes() : [selfNode]) gateOfNode(node).close();
}
