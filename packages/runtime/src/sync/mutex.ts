// The locks and conditions as users see them.
import { invalidType } from '../arguments.js';
import { scheduler } from '../core/state.js';
import type { Waitable, Work } from '../core/types.js';
import { Signals } from './condition.js';
import { Lock } from './lock.js';

/** A lock between the threads of one Ractor. In a generator it belongs to the thread, in async code to the call. */
export interface Mutex {
  /** Waits until the lock is free, and takes it. */
  lock(): Waitable<void>;
  /** Takes the lock if that needs no wait, and says whether it did. */
  tryLock(): boolean;
  /** Throws `ThreadError` unless the caller holds the lock. */
  unlock(): void;
  /** Runs `work` with the lock held, and unlocks however it ends. */
  synchronize<T>(work: Work<T>): Waitable<T>;
  readonly locked: boolean;
  /** Whether the caller holds the lock. */
  readonly owned: boolean;
}

/** A Mutex that its owner may lock again. It is free once every level is unlocked. */
export interface Monitor extends Mutex {
  newCondition(): MonitorCondition;
}

export interface ConditionVariable {
  /** Unlocks `mutex`, waits for a signal, and locks it again, even when interrupted. Call it in a loop. */
  wait(mutex: Mutex): Waitable<void>;
  /** Wakes the oldest waiter, if there is one. */
  signal(): void;
  /** Wakes every waiter. */
  broadcast(): void;
}

/** A condition of one Monitor. Its `wait` releases every level, and restores them. */
export interface MonitorCondition extends ConditionVariable {
  wait(monitor?: Mutex): Waitable<void>;
}

interface Constructor<T> {
  new (): T;
  readonly prototype: T;
}

export const Mutex: Constructor<Mutex> = class Mutex extends Lock {
  get kind(): 'Mutex' {
    return 'Mutex';
  }
};

export const ConditionVariable: Constructor<ConditionVariable> = class ConditionVariable extends Signals {};

class BoundCondition extends ConditionVariable implements MonitorCondition {
  private readonly monitor: Monitor;

  constructor(monitor: Monitor) {
    super();
    this.monitor = monitor;
  }

  override wait(monitor: Mutex = this.monitor): Waitable<void> {
    if (monitor === this.monitor) return super.wait(monitor);
    throw invalidType('this condition belongs to the Monitor that made it: call its wait() without an argument');
  }
}

export const Monitor: Constructor<Monitor> = class Monitor extends Lock {
  get kind(): 'Monitor' {
    return 'Monitor';
  }

  override synchronize<T>(work: Work<T>): Waitable<T> {
    // Async code that a generator calls in there must be known as nested, or it would wait for ever.
    scheduler.tracksContext = true;
    return super.synchronize(work);
  }

  newCondition(): MonitorCondition {
    return new BoundCondition(this);
  }
};
