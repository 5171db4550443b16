// The bound on blocking calls that run at once, in the whole process. A node takes a permit and lends it to a native
// thread, which gives it back itself, so that no call waits for another node's event loop. A permit names its agent,
// so a dead agent's can be found.
import { selfAgent } from '../agents.js';
import { MAX_PERMITS, PERMIT_QUEUE, PERMITS, words } from '../memory.js';
import { Place, type Sleeper, wakeAll } from '../parking/queue.js';

/** One of the first `bound` permits, or -1. */
export function takePermit(bound: number): number {
  for (let permit = 0; permit < bound; permit++) {
    if (Atomics.compareExchange(words, PERMITS + permit, 0, selfAgent) === 0) return permit;
  }
  return -1;
}

export function lendPermit(permit: number, agent: number): void {
  Atomics.store(words, PERMITS + permit, agent);
}

export function returnPermit(permit: number): void {
  Atomics.store(words, PERMITS + permit, 0);
  // All of them, because the oldest may be too busy to use it.
  wakeAll(words, PERMIT_QUEUE);
}

export function reclaimPermitsOf(agent: number): void {
  for (let permit = 0; permit < MAX_PERMITS; permit++) {
    if (Atomics.load(words, PERMITS + permit) === agent) returnPermit(permit);
  }
}

export const queueForPermit = (sleeper: Sleeper): Place => new Place(words, PERMIT_QUEUE, sleeper);
