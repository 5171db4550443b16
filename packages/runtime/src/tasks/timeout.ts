import { checkDuration } from '../arguments.js';
import { Cancellation } from '../core/interrupts.js';
import type { Timer } from '../core/timers.js';
import type { Waitable, Work } from '../core/types.js';
import { PENDING, type Pending } from '../core/wait.js';
import { checkWork } from '../core/work.js';
import { TimeoutError } from '../errors.js';
import { NestedWait } from './nested.js';
import { startTimer, stopTimer } from './sleep.js';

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
