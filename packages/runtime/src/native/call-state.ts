// How far a native thread is with its call. The node writes Posted and Cancelled, the thread the other two. They race
// by compare-and-swap, so a thread is terminated only while the cancelled call's own code may be running on it.
import { CALL, words } from '../memory/blocking-region.js';
import { baseOf, selfBase } from '../memory/os-threads.js';

const State = { Posted: 1, Running: 2, Finished: 3, Cancelled: 4 } as const;

export function markPosted(osThread: number): void {
  Atomics.store(words, baseOf(osThread) + CALL, State.Posted);
}

/** False if the call was cancelled before it began. */
export function markRunning(): boolean {
  return Atomics.compareExchange(words, selfBase + CALL, State.Posted, State.Running) === State.Posted;
}

/** False if the thread is about to be terminated. */
export function markFinished(): boolean {
  return Atomics.compareExchange(words, selfBase + CALL, State.Running, State.Finished) === State.Running;
}

export function isFinished(osThread: number): boolean {
  return Atomics.load(words, baseOf(osThread) + CALL) === State.Finished;
}

/** Says whether the call's code is running, so that its thread must be terminated. */
export function markCancelled(osThread: number): boolean {
  return Atomics.exchange(words, baseOf(osThread) + CALL, State.Cancelled) === State.Running;
}
