// Some native code aborts the whole process if its thread is terminated under it, and a descriptor that is half made or
// half closed would stay open. So a termination waits for such steps.
//
// A gate is one word: CLOSED, with EXITING if the whole process is ending, plus ENTRANT for each thread inside. A node's gate also covers its native threads, which
// die with it; each of those has a second gate of its own.
//
// Invariants:
// - A thread enters by compare-and-swap, and only while CLOSED is clear. So once a closer has set it and seen the count
//   at 0, nobody is inside or gets in.
// - Neither side waits longer than PATIENCE_MS: a thread inside may have run out of memory, and a closer may not go on
//   to terminate anything.
import { now } from '../clock.js';
import { isMainNode, liveNodes, nodeBase, nodeWords, selfNode, TERMINATION } from './nodes.js';

const CLOSED = 1;
const EXITING = 2;
const ENTRANT = 4;
const PATIENCE_MS = 5000;

export class TerminationGate {
  constructor(
    private readonly words: Int32Array,
    private readonly at: number,
  ) {}

  /** False, without entering, if the process is ending and the step does not matter then. */
  enter(mattersAtExit: boolean): boolean {
    for (;;) {
      const value = this.waitWhile((word) => (word & CLOSED) !== 0 && (mattersAtExit || !(word & EXITING)));
      if (value & EXITING && !mattersAtExit) return false;
      if (Atomics.compareExchange(this.words, this.at, value, (value & ~CLOSED) + ENTRANT) === value) return true;
    }
  }

  leave(): void {
    if (Atomics.sub(this.words, this.at, ENTRANT) & CLOSED) Atomics.notify(this.words, this.at);
  }

  /** Returns when the threads behind it can be terminated. */
  close(isExiting = false): void {
    Atomics.or(this.words, this.at, isExiting ? CLOSED | EXITING : CLOSED);
    this.waitWhile((word) => word >= ENTRANT);
  }

  private waitWhile(test: (word: number) => boolean): number {
    let value = Atomics.load(this.words, this.at);
    if (!test(value)) return value;
    for (const deadline = now() + PATIENCE_MS; test(value); value = Atomics.load(this.words, this.at)) {
      if (Atomics.wait(this.words, this.at, value, deadline - now()) === 'timed-out') break;
    }
    return value;
  }
}

export const gateOfNode = (node: number): TerminationGate =>
  new TerminationGate(nodeWords, nodeBase(node) + TERMINATION);

/** The gates that can lead to this thread's termination, the narrowest first. */
export const ownGates: TerminationGate[] = isMainNode ? [] : [gateOfNode(selfNode)];
let isInside = false;

function behindGates<T>(work: () => T, mattersAtExit: boolean): T {
  if (isInside) return work();
  let entered = 0;
  while (entered < ownGates.length && ownGates[entered].enter(mattersAtExit)) entered++;
  const isSkipped = entered < ownGates.length;
  if (isSkipped) while (entered > 0) ownGates[--entered].leave();
  isInside = !isSkipped;
  try {
    return work();
  } finally {
    isInside = false;
    while (entered > 0) ownGates[--entered].leave();
  }
}

/** Runs `work`, which must be brief and run none of the user's code, and holds off this thread's termination. */
export const withoutTermination = <T>(work: () => T): T => behindGates(work, true);

/** The same for a step that could only leak. It goes ahead at exit, when a listener may be waiting for this thread. */
export const withoutLeaking = <T>(work: () => T): T => behindGates(work, false);

/** For a node that is exiting: Node is about to terminate every thread that it has started. */
export function closeGatesBelow(): void {
  ownGates.length = 0;
  for (const node of isMainNode ? liveNodes() : [selfNode]) gateOfNode(node).close(isMainNode);
}
