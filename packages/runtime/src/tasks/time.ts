import { now } from '../clock.js';
import { Cancellation } from '../core/interrupts.js';
import { requestTick } from '../core/loop.js';
import type { Task } from '../core/task.js';
import { type Timer, timers } from '../core/timers.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork, type Waitable, type Work } from '../core/work.js';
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

  constructor(ms: number, work: unknown) {
    super(work);
    this.ms = ms;
  }

  protected override attempt(): Pending {
    const isLimited = this.ms !== 0 && this.ms !== Infinity;
    if (isLimited) startTimer(this.task, this, this.ms);
    super.attempt();
    if (isLimited) this.holdProcess();
    return PENDING;
  }

  override get hasOwnSignal(): boolean {
    return true;
  }

  protected override withdraw(): void {
    stopTimer(this.task, this);
  }

  expire(): void {
    this.child?.cancel(new Cancellation('timeout'));
  }

  override workEnded(succeeded: boolean, outcome: unknown): void {
    stopTimer(this.task, this);
    const cancellation = this.child?.cancellation;
    // Work that finished before it could be told keeps its result, so that nothing it took is lost.
    const timedOut = cancellation && (succeeded ? cancellation.deliveries > 0 : outcome === cancellation.reason);
    if (timedOut) this.fail(new TimeoutError(`execution expired after ${this.ms} ms`));
    else super.workEnded(succeeded, outcome);
  }
}

/** Runs `work` in the calling thread, and cancels it with `TimeoutError` after `ms`. As in Ruby, 0 is no limit. */
export function timeout<T>(ms: number, work: Work<T>): Waitable<T> {
  checkDuration('timeout()', ms);
  checkWork('timeout()', work);
  return new Timeout(ms, work);
}
