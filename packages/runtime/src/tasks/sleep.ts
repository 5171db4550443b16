import { checkDuration } from '../arguments.js';
import { now } from '../clock.js';
import { requestTick } from '../core/loop.js';
import type { Task } from '../core/task.js';
import { type Timer, timers } from '../core/timers.js';
import type { Waitable } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';

/** Sets `timer` for `ms` from now on the clock that `task` lives by, real or simulated. */
export function startTimer(task: Task, timer: Timer, ms: number): void {
  const { simulation } = task.inherited;
  timer.deadline = (simulation === null ? now() : simulation.now()) + ms;
  (simulation?.timers ?? timers).add(timer);
  if (simulation === null) requestTick();
  else simulation.poke();
}

export function stopTimer(task: Task, timer: Timer): void {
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
