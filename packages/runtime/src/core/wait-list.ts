import type { Task } from './task.js';
import type { Pending, Wait } from './wait.js';

/** Waits in the order they came. A wait is in at most one list, and leaves it in constant time. */
export class WaitList<W extends Wait<unknown> = Wait<unknown>> {
  first: W | null = null;
  /** Null while there is only one, which saves the commonest case a write barrier. */
  private last: W | null = null;
  size = 0;

  /** Adds a wait that is in no list. One that was woken in vain gets its place at the front back. */
  add(wait: W): void {
    if (wait.list !== null) return;
    if (this.first === null || !wait.wasWoken) return this.append(wait);
    wait.list = this;
    this.size++;
    wait.later = this.first;
    this.first.earlier = wait;
    this.last ??= this.first;
    this.first = wait;
  }

  /** Adds a wait that is in no list, at the back. */
  append(wait: W): void {
    wait.list = this;
    if (this.size++ === 0) {
      this.first = wait;
      return;
    }
    const last = (this.last ?? this.first) as W;
    wait.earlier = last;
    last.later = wait;
    this.last = wait;
  }

  remove(wait: W): void {
    const { earlier, later } = wait;
    if (earlier === null) this.first = later as W | null;
    else earlier.later = later;
    if (later === null) this.last = earlier as W | null;
    else later.earlier = earlier;
    wait.list = wait.earlier = wait.later = null;
    if (--this.size === 1) this.last = null;
  }

  /** Removes and wakes the oldest wait, and says whether there was one. */
  wakeOne(): boolean {
    const wait = this.first;
    if (wait === null) return false;
    if (this.size > 1) {
      this.remove(wait);
    } else {
      this.first = wait.list = null;
      this.size = 0;
    }
    wait.wake();
    return true;
  }

  wakeAll(): void {
    while (this.wakeOne());
  }

  *[Symbol.iterator](): Generator<W, void> {
    for (let wait = this.first; wait !== null; wait = wait.later as W | null) yield wait;
  }
}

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
