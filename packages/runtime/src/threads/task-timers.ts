import { now } from '../scheduler/clock.js';
import { requestTick } from '../scheduler/scheduler.js';
import type { Task } from '../scheduler/task.js';
import { type Timer, timers } from '../scheduler/timers.js';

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
