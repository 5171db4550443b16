import { checkDuration } from '../arguments.js';
import type { Timer } from '../scheduler/timers.js';
import type { Waitable } from '../scheduler/types.js';
import { PENDING, type Pending, Wait } from '../scheduler/wait.js';
import { startTimer, stopTimer } from './task-timers.js';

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
