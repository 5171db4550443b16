import type { GreenThread } from './green-thread.js';
import type { ThreadGroup } from './group.js';
import type { Mask } from './interrupts.js';
import type { Task } from './task.js';
import type { Observer } from './thread-states.js';
import type { TimerQueue } from './timers.js';

/** Safepoints between two readings of the clock, for a task whose steps have proved short. */
export const FULL_FUEL = 32;

/** What this node is doing right now. One object, so that the hot path reads fields and no module bindings. */
class SchedulerState {
  /** The task whose code is on the stack, if the scheduler or a nested call put it there. */
  running: Task | null = null;
  /** The work whose code is on the stack, if that began without a thread. */
  threadless: Threadless | null = null;
  /** Whether callbacks and `await` remember their task. It slows every promise on Node 20, so it is off until needed. */
  tracksContext = false;
  /** The group whose turn it is, and whose GVL this node holds. */
  group: ThreadGroup | null = null;
  /** The group of code that belongs to no body. */
  resident = null as unknown as ThreadGroup;
  /** A task that its finished child hands the thread back to, without a switch. */
  continuation: Task | null = null;
  /** A thread that stopped at a safepoint and counts as running until another one runs. */
  preempted: GreenThread | null = null;
  observer: Observer | null = null;
  /** Set while a backtrace resumes a parked generator only to look at its stack. */
  probe: (() => void) | null = null;

  // Times start as fractions, here and elsewhere, so that V8 stores the fields as doubles from the first write.
  /** The last reading of the clock. */
  now = 0.5;
  /** When the running turn began, plus any time that it has spent waiting for a message. */
  turnStart = 0.5;
  /** When libuv is due its turn. */
  burstEnd = 0.5;
  /** When the running task must stop at a safepoint, even if its slice has time left. */
  yieldAt = 0.5;
  /** When the running task's slice began. Its end is worked out only when the clock is read. */
  sliceStart = 0.5;
  fuel = FULL_FUEL;
  /** It has run a Ractor since it last had nothing to do, and its record says since when. */
  isBusy = false;
  /** A message is being handled. If a task is on the stack too, it only happens to be reading the links. */
  isPolling = false;
  /** Counts ticks. */
  epoch = 1;

  /** Promise callbacks are known to be queued, so the tick must let them run before it spins or sleeps. */
  promisesDue = false;
  /** The running thread passed, and other Ractors wait. */
  turnOver = false;
  /** Something other than a daemon has run since the node last looked. */
  essentialRan = false;
  /** Ready tasks and waits that keep the process alive. */
  holds = 0;
}

export const scheduler = new SchedulerState();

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

/**
 * Work that runs in a Ractor's turn, as a thread does, but gets its thread only when something asks for it. That may be
 * before, while or after it runs.
 */
export interface Threadless {
  /** The id, name and daemon flag that its thread has, or will have. */
  readonly id: number;
  readonly name: string | undefined;
  readonly daemon: boolean;
  readonly callKey?: number;
  readonly thread: GreenThread | null;
  readonly inherited: Inherited;
  fuelCost: number;
  nextReady: Task | Threadless | null;
  needThread(): GreenThread;
  run(): void;
}
