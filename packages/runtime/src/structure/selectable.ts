import type { Task } from '../scheduler/task.js';
import type { Pending } from '../scheduler/wait.js';
import type { WaitList } from '../scheduler/wait-list.js';

/** The method by which a queue, port, thread or Ractor offers itself to `select`. */
export const selectable: unique symbol = Symbol('selectable');

/** Something to take a value from. Looking and waiting are separate, so that one waiter can watch many. */
export interface Selectable<T> {
  /** Takes a value, throws, or returns PENDING. It registers nothing. */
  poll(task: Task): T | Pending;
  /** Where to wait after PENDING. The source wakes the list with `wakeOne` or `wakeAll`. */
  waiters(task: Task): WaitList;
  /** A waiter that may have been woken left without taking: wake another, if there is something to take. */
  passWake(): void;
  /** What is waited for, to follow "waits for". */
  describe(): string;
}

export interface SelectableSource<T> {
  [selectable](): Selectable<T>;
}
