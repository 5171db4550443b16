import { trackContext } from '../core/context.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { WaitList } from '../core/wait-list.js';
import type { Waitable, Work } from '../core/work.js';
import { invalidType, show } from '../errors.js';
import { type Hold, Lock } from './lock.js';

/** The waiters of a condition. */
export class Signals {
  readonly waiters = new WaitList<ConditionWait>();

  wait(lock: unknown): Waitable<void> {
    if (!(lock instanceof Lock)) {
      throw invalidType(`a ConditionVariable's wait() takes the Mutex or Monitor that is held, not ${show(lock)}`);
    }
    return new ConditionWait(this, lock);
  }

  signal(): void {
    const { first } = this.waiters;
    if (first === null) return;
    first.isSignalled = true;
    first.moveToLock();
  }

  broadcast(): void {
    while (this.waiters.first !== null) this.waiters.first.moveToLock();
  }
}

/** Unlocks, waits, and always locks again: an interrupt is thrown only once the lock is back. */
export class ConditionWait extends Wait<void> {
  private holds: Hold[] | null = null;
  private isRelocking = false;
  private interrupt: { reason: unknown } | null = null;
  /** Whether it has used up a `signal()`, which goes to the next waiter if this one is interrupted. */
  isSignalled = false;

  constructor(
    private readonly condition: Signals,
    private readonly lock: Lock,
  ) {
    super();
  }

  protected attempt(): void | Pending {
    const { lock, isRelocking } = this;
    if (this.holds === null) {
      lock.needOwnHold(this.task, 'wait on a condition with');
      this.condition.waiters.append(this);
      this.holds = lock.setAside();
      return PENDING;
    }
    // Async work can end without awaiting this call, and then there is nobody to lock for.
    const holds = this.holds.filter((hold) => !hold.isOver);
    if (holds.length === 0) {
      lock.leave(this);
      this.passSignal();
    } else {
      this.isRelocking = true;
      if (!lock.admitsWhenFree(this, isRelocking)) return PENDING;
      for (const hold of holds) lock.add(hold);
    }
    if (this.interrupt !== null) super.abort(this.interrupt.reason);
  }

  moveToLock(): void {
    this.condition.waiters.remove(this);
    // A lock that other workers take has a queue of its own, which only an attempt joins.
    if (!this.lock.dependsOnThreads) return this.wake();
    this.isRelocking = true;
    this.lock.keepFor(this);
  }

  override abort(reason: unknown): void {
    if (this.isSettled || this.holds === null || !this.isInterruptible) return super.abort(reason);
    this.interrupt = { reason };
    this.passSignal();
    this.wakeup();
  }

  protected override withdraw(): void {
    this.lock.leave(this);
  }

  private passSignal(): void {
    if (!this.isSignalled) return;
    this.isSignalled = false;
    this.condition.signal();
  }

  override wakeup(): void {
    if (this.list !== (this.condition.waiters as WaitList)) return;
    this.condition.waiters.remove(this);
    this.wake();
  }

  override get isInterruptible(): boolean {
    return this.interrupt === null;
  }

  override get dependsOnThreads(): boolean {
    return this.lock.dependsOnThreads;
  }

  describe(): string {
    return this.isRelocking ? this.lock.describe() : 'a signal of a ConditionVariable';
  }

  override get subject(): object {
    return this.isRelocking ? this.lock : this.condition;
  }
}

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
  constructor(private readonly monitor: Monitor) {
    super();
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
    trackContext();
    return super.synchronize(work);
  }

  newCondition(): MonitorCondition {
    return new BoundCondition(this);
  }
};
