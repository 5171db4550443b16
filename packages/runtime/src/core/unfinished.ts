// Writes, puts and blocking calls that have yet to end. They go on when their Ractor has ended, so a worker that is about
// to end waits for them.
import { nodeWords, selfBase, UNFINISHED_CALLS } from '../memory/nodes.js';

let count = 0;
const listeners = new Set<() => void>();

export const unfinishedCalls = (): number => count;

export function beginUnfinished(): void {
  nodeWords[selfBase + UNFINISHED_CALLS] = ++count;
}

export function endUnfinished(): void {
  nodeWords[selfBase + UNFINISHED_CALLS] = --count;
  if (count > 0 || listeners.size === 0) return;
  const due = [...listeners];
  listeners.clear();
  for (const listener of due) listener();
}

/** Calls `listener` once, when there are none. */
export function whenAllFinished(listener: () => void): void {
  if (count === 0) listener();
  else listeners.add(listener);
}
