import { invalidType, show } from '../arguments.js';
import type { Waitable } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { WaitList } from '../core/wait-list.js';
import type { Hold } from './hold.js';
import { Lock } from './lock.js';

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
    if (this.waiters.first !== null) this.waiters.first.isSignalled = true;
    this.waiters.wakeOne();
  }

  broadcast(): void {
    this.waiters.wakeAll();
  }
}

/** Unlocks, waits, and always locks again: an interrupt is thrown only once the lock is back. */
export class ConditionWait extends Wait<void> {
  private readonly condition: Signals;
  private readonly lock: Lock;
  private holds: Hold[] | null = null;
  private isRelocking = false;
  private interrupt: { reason: unknown } | null = null;
  /** Whether it has used up a `signal()`, which goes to the next waiter if this one is interrupted. */
  isSignalled = false;

  constructor(condition: Signals, lock: Lock) {
    super();
    this.condition = condition;
    this.lock = lock;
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
