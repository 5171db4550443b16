// A thread's way between ready, running and waiting. Every event that an observer sees comes from here, in legal order.
import type { GreenThread } from './green-thread.js';
import { scheduler } from './state.js';

export type ThreadEventType = 'started' | 'ready' | 'resumed' | 'suspended' | 'exited';

export interface Observer {
  /** Must not throw. */
  threadEvent(type: ThreadEventType, thread: GreenThread): void;
  /** A call of this node has got an id, and is about to be sent. `madeAt` is 0 unless it has had to wait for that. */
  callOpened?(call: { readonly id: number; madeAt: number }): void;
}

export const WAITING = 0;
export const READY = 1;
export const RUNNING = 2;
/** Stands for code outside any body, which has no events. */
export const AMBIENT = 3;
export const DONE = 4;
export const KILLED = 5;
export const FAILED = 6;

export function markWaiting(thread: GreenThread): void {
  if (thread.state !== RUNNING) return;
  thread.state = WAITING;
  if (scheduler.observer !== null) scheduler.observer.threadEvent('suspended', thread);
}

export function markReady(thread: GreenThread): void {
  if (scheduler.observer !== null) showReady(thread);
  else if (thread.state <= RUNNING) thread.state = READY;
}

export function markRunning(thread: GreenThread): void {
  if (scheduler.observer !== null) showRunning(thread);
  else if (thread.state <= RUNNING) thread.state = RUNNING;
}

function showReady(thread: GreenThread): void {
  markWaiting(thread);
  if (thread.state !== WAITING) return;
  thread.state = READY;
  scheduler.observer?.threadEvent('ready', thread);
}

function showRunning(thread: GreenThread): void {
  if (thread.state === WAITING) showReady(thread);
  if (thread.state !== READY) return;
  thread.state = RUNNING;
  scheduler.observer?.threadEvent('resumed', thread);
}

export function markEnded(thread: GreenThread, state: number): void {
  if (thread.state === READY) markRunning(thread);
  markWaiting(thread);
  thread.state = state;
  if (scheduler.observer !== null) scheduler.observer.threadEvent('exited', thread);
}
