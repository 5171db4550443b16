import type { Mask } from './interrupts.js';
import type { Task } from './task.js';
import type { TimerQueue } from './timers.js';

/** Stands in for the clock and the run queue under `simulate`. */
export interface Simulation {
  readonly timers: TimerQueue;
  now(): number;
  /** Takes a ready task, to run later with `task.thread.group.runTask(task)`. */
  enqueue(task: Task): void;
  /** Takes a step that needs no GVL, to run later in seeded order, once promise callbacks have run. */
  defer(step: () => void): void;
  /** Stops the simulation until the result is called, for work that takes real time, such as loading a module. */
  pause(): () => void;
  /** Something has changed that it may not have seen, such as a new timer. */
  poke(): void;
  /** Decides a safepoint. It is asked at every one. */
  shouldYield(): boolean;
}

/** What a task passes on to the tasks and threads that it starts. Never changed: a task that differs makes a copy. */
export interface Inherited {
  readonly mask: Mask | null;
  readonly simulation: Simulation | null;
  readonly ioScheduler: object | null;
}

export const NOTHING_INHERITED: Inherited = { mask: null, simulation: null, ioScheduler: null };
