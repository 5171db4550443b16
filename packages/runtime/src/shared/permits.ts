// The bound on blocking calls that run at once, in the whole process. A node takes a permit and lends it to a native
// thread, which gives it back itself, so that no call waits for another node's event loop. A permit names its OS thread,
// so a dead OS thread's can be found.
import { MAX_PERMITS, PERMIT_QUEUE, PERMITS, words } from '../memory/blocking-region.js';
import { selfOsThread } from '../memory/nodes.js';
import { QueueEntry, type Sleeper, wakeAll } from './parking-queue.js';

/** One of the first `bound` permits, or -1. */
export function takePermit(bound: number): number {
  for (let permit = 0; permit < bound; permit++) {
    if (Atomics.compareExchange(words, PERMITS + permit, 0, selfOsThread) === 0) return permit;
  }
  return -1;
}

export function lendPermit(permit: number, osThread: number): void {
  Atomics.store(words, PERMITS + permit, osThread);
}

export function returnPermit(permit: number): void {
  Atomics.store(words, PERMITS + permit, 0);
  // All of them, because the oldest may be too busy to use it.
  wakeAll(words, PERMIT_QUEUE);
}

export function reclaimPermitsOf(osThread: number): void {
  for (let permit = 0; permit < MAX_PERMITS; permit++) {
    if (Atomics.load(words, PERMITS + permit) === osThread) returnPermit(permit);
  }
}

export const queueForPermit = (sleeper: Sleeper): QueueEntry => new QueueEntry(words, PERMIT_QUEUE, sleeper);
