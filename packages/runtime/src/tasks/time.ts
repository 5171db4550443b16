import { types } from 'node:util';
import { now } from '../clock.js';
import { Cancellation } from '../core/interrupts.js';
import { requestTick } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import type { Task } from '../core/task.js';
import { type Timer, timers } from '../core/timers.js';
import { PENDING, type Pending, Wait, type WaitState } from '../core/wait.js';
import { checkWork, dropWork, type Waitable, type Work } from '../core/work.js';
import { checkDuration, TimeoutError } from '../errors.js';
import { NestedWait } from './nested.js';

/** Sets `timer` for `ms` from now on the clock that `task` lives by, real or simulated. */
function startTimer(task: Task, timer: Timer, ms: number): void {
  const { simulation } = task.inherited;
  timer.deadline = (simulation === null ? now() : simulation.now()) + ms;
  (simulation?.timers ?? timers).add(timer);
  if (simulation === null) requestTick();
  else simulation.poke();
}

function stopTimer(task: Task, timer: Timer): void {
  (task.inherited.simulation?.timers ?? timers).remove(timer);
}

class Sleep extends Wait<void> implements Timer {
  /** The duration, until the timer is set. */
  deadline: number;
  timerOrder = 0;
  timerIndex = -1;

  constructor(ms: number) {
    super();
    this.deadline = ms;
  }

  protected attempt(): void | Pending {
    if (this.wasWoken) return;
    if (this.deadline !== Infinity) {
      startTimer(this.task, this, this.deadline);
      this.holdProcess();
    }
    return PENDING;
  }

  protected override withdraw(): void {
    stopTimer(this.task, this);
  }

  expire(): void {
    this.wake();
  }

  override wakeup(): void {
    stopTimer(this.task, this);
    this.wake();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return this.deadline === Infinity ? 'a wakeup() in sleep()' : 'the end of a sleep';
  }
}

/** Waits for at least `ms` milliseconds, or until the thread's `wakeup()`. */
export function sleep(ms: number = Infinity): Waitable<void> {
  checkDuration('sleep()', ms);
  return new Sleep(ms);
}

class Timeout<T> extends NestedWait<T> implements Timer {
  private readonly ms: number;
  deadline = 0.5;
  timerOrder = 0;
  timerIndex = -1;

  /** Whose clock its timer is on, once that is set. */
  private clockOwner: Task | null = null;
  /** Work that was under way before the call, until someone waits for the timeout. */
  private underWay: Wait<unknown> | PromiseLike<unknown> | null = null;
  private hasExpiredUnawaited = false;

  constructor(ms: number, work: unknown) {
    super(work);
    this.ms = ms;
    if (!this.isLimited) return;
    if (!isUnderWay(work)) return;
    this.underWay = work as Wait<unknown> | Promise<unknown>;
    const finish = (): void => void (this.underWay = null);
    if (types.isPromise(work)) void work.then(finish, finish);
    startTimer((this.clockOwner = currentTask()), this, ms);
  }

  get isTiming(): boolean {
    return this.clockOwner !== null;
  }

  /** Whether its work was under way before the call, and has finished while nobody waited. */
  private get isDoneUnawaited(): boolean {
    const { underWay } = this;
    if (underWay instanceof Timeout && !underWay.isStarted)
      return underWay.hasExpiredUnawaited || underWay.isDoneUnawaited;
    return underWay === null || (underWay instanceof Wait && underWay.isSettled);
  }

  private get isLimited(): boolean {
    return this.ms !== 0 && this.ms !== Infinity;
  }

  protected override attempt(): Pending {
    this.underWay = null;
    if (this.hasExpiredUnawaited) throw this.timeoutError();
    if (this.isLimited && this.clockOwner === null) startTimer((this.clockOwner = this.task), this, this.ms);
    super.attempt();
    if (this.isLimited) this.holdProcess();
    return PENDING;
  }

  private timeoutError(): TimeoutError {
    return new TimeoutError(`execution expired after ${this.ms} ms`);
  }

  override get hasOwnSignal(): boolean {
    return true;
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.clockOwner !== null) stopTimer(this.clockOwner, this);
    this.clockOwner = null;
    super.settle(state, outcome);
  }

  expire(): void {
    const { underWay } = this;
    if (underWay === null) return this.child?.cancel(new Cancellation('timeout'));
    if (this.isDoneUnawaited) return;
    this.hasExpiredUnawaited = true;
    dropWork(underWay, new Cancellation('timeout').reason);
  }

  override dueCancel(): (() => void) | null {
    if (this.timerIndex < 0 || now() < this.deadline) return null;
    return () => {
      timers.remove(this);
      this.expire();
    };
  }

  override workEnded(succeeded: boolean, outcome: unknown): void {
    const cancellation = this.child?.cancellation;
    // Work that finished before it could be told keeps its result, so that nothing it took is lost.
    const timedOut = cancellation && (succeeded ? cancellation.deliveries > 0 : outcome === cancellation.reason);
    if (timedOut) this.fail(this.timeoutError());
    else super.workEnded(succeeded, outcome);
  }
}

function isUnderWay(work: unknown): boolean {
  return work instanceof Wait ? work.isStarted || (work instanceof Timeout && work.isTiming) : types.isPromise(work);
}

/**
 * Runs `work` in the calling thread, and cancels it with `TimeoutError` after `ms`. As in Ruby, 0 is no limit. For a call
 * that has already started, the time counts from now, and otherwise from when the timeout is waited for.
 */
export function timeout<T>(ms: number, work: Work<T>): Waitable<T> {
  checkDuration('timeout()', ms);
  checkWork('timeout()', work);
  return new Timeout(ms, work);
}
