import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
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
  /** When libuv is due its turn. */
  burstEnd = 0.5;
  /** When the running task must stop at a safepoint. */
  yieldAt = 0.5;
  fuel = FULL_FUEL;
  /** It has run a Ractor since it last had nothing to do, and its record says since when. */
  isBusy = false;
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

/** In place of a task, for code that nothing owns: the body that it was loaded or opened for, or 0. */
type Ownerless = number;

const taskStore = new AsyncLocalStorage<Task | Threadless | Ownerless>();

export const contextHooks = { onTrack(): void {} };

/** Switches `tracksContext` on, for good. */
export function trackContext(): void {
  if (scheduler.tracksContext) return;
  scheduler.tracksContext = true;
  contextHooks.onTrack();
}

/** The caller's async context, as it is. */
export const currentContext = (): AsyncResource => new AsyncResource('manycore', 0);
/** A context with none of the program's AsyncLocalStorage stores. */
export const emptyContext = currentContext();

let residentThread: GreenThread | undefined;
let isEnteringScoped: boolean | undefined;

/** The async context `origin`, or else the caller's, with `task` as its task. */
export function captureContext(task: Task | Threadless, origin?: AsyncResource): AsyncResource {
  if (!scheduler.tracksContext)
    return origin === emptyContext ? inEmptyContext(currentContext, undefined) : (origin ?? currentContext());
  if (storeKey !== undefined && (origin === undefined || origin === emptyContext)) {
    const context = origin === undefined ? currentContext() : scopeWithin(origin);
    (context as unknown as Record<symbol, unknown>)[storeKey] = task;
    return context;
  }
  const context =
    origin === undefined ? taskStore.run(task, currentContext) : origin.runInAsyncScope(captureInScope, null, task);
  if (!hasSoughtKey) seekStoreKey(context, task);
  return context;
}

/** Until Node 24 a store is a property of the resource. Setting it saves entering a scope, which costs more than a thread. */
let storeKey: symbol | undefined;
let hasSoughtKey = false;

function seekStoreKey(context: AsyncResource, task: Task | Threadless): void {
  hasSoughtKey = true;
  const key = (taskStore as { kResourceStore?: symbol }).kResourceStore;
  if (key !== undefined && Reflect.get(context, key) === task) storeKey = key;
}

/** From Node 24 on, a scope undoes `enterWith` by itself, and `run` would copy every store once more to undo it. */
function captureInScope(task: Task | Threadless): AsyncResource {
  if (!(isEnteringScoped ??= probeEntering())) return taskStore.run(task, currentContext);
  taskStore.enterWith(task);
  return currentContext();
}

function probeEntering(): boolean {
  const scope = currentContext();
  const marker = {} as Task;
  scope.runInAsyncScope(() => taskStore.enterWith(marker));
  return scope.runInAsyncScope(() => taskStore.getStore()) !== marker;
}

/**
 * A scope with the stores of `origin`, and a place of its own for new ones, at a tenth of an AsyncResource's cost. Code
 * that runs in it calls `enterTask` first.
 */
export const scopeWithin: (origin: AsyncResource) => AsyncResource = canInheritScope()
  ? Object.create
  : (origin) => origin.runInAsyncScope(currentContext);

/** False if an AsyncResource keeps its state in private fields. */
function canInheritScope(): boolean {
  try {
    return (Object.create(emptyContext) as AsyncResource).runInAsyncScope(() => true);
  } catch {
    return false;
  }
}

export const enterTask: (task: Task | Threadless) => void = taskStore.enterWith.bind(taskStore);

/** The lasting context of a task that has been entered in `scope`. */
export function contextFrom(scope: AsyncResource, task: Threadless): AsyncResource {
  isEnteringScoped ??= probeEntering();
  return isEnteringScoped ? captureContext(task, scope) : scope;
}

/** Calls `fn` with none of the caller's AsyncLocalStorage stores. */
export function inEmptyContext<A, R>(fn: (argument: A) => R, argument: A): R {
  return emptyContext.runInAsyncScope(fn, undefined, argument);
}

/** Calls `fn` as code that no thread or Ractor owns, as do the callbacks that it leaves. The program's own stores stay. */
export function outsideAnyTask<R>(fn: () => R, bodyId = originBody()): R {
  const { running, threadless } = scheduler;
  scheduler.running = scheduler.threadless = null;
  try {
    return scheduler.tracksContext ? taskStore.run(bodyId, fn) : fn();
  } finally {
    scheduler.running = running ?? threadless?.thread ?? null;
    scheduler.threadless = threadless;
  }
}

/** Calls `fn`, which loads a module, as the worker's own code. By default it is for the body whose code is running. */
export function asModuleCode<R>(bodyId: number | undefined, fn: () => R): R {
  const id = bodyId ?? originBody();
  return inEmptyContext(() => outsideAnyTask(fn, id), undefined);
}

/** `asModuleCode` for code that cannot be wrapped: until the result is called, in this same tick. */
export function enterModuleCode(bodyId = originBody()): () => void {
  const { running, threadless, tracksContext } = scheduler;
  const store = taskStore.getStore();
  scheduler.running = scheduler.threadless = null;
  if (tracksContext) taskStore.enterWith(bodyId);
  return () => {
    if (tracksContext) taskStore.enterWith(store ?? 0);
    scheduler.running = running ?? threadless?.thread ?? null;
    scheduler.threadless = threadless;
  };
}

/** The body that the running code came from, even if nothing owns that code any more; otherwise 0. */
export function originBody(): number {
  const store = scheduler.running ?? scheduler.threadless ?? taskStore.getStore();
  return typeof store === 'number' ? store : (originTask()?.thread.group.bodyId ?? 0);
}

/** The thread of the running code, or its call if that has none yet. It changes nothing, so it is safe in an interrupt. */
export function runningWork(): GreenThread | Threadless | undefined {
  const origin = scheduler.running ?? scheduler.threadless ?? taskStore.getStore();
  if (typeof origin !== 'object') return undefined;
  return origin.thread ?? (origin as Threadless);
}

/** The task in the async context, without giving a call its thread. */
export function storedTask(): Task | undefined {
  const store = taskStore.getStore();
  if (typeof store !== 'object') return undefined;
  return 'needThread' in store ? (store.thread ?? undefined) : store;
}

/** The task that started the running code, even if it has ended; undefined outside any body. */
export function originTask(): Task | undefined {
  const origin =
    scheduler.running ?? scheduler.threadless ?? (scheduler.tracksContext ? taskStore.getStore() : undefined);
  if (typeof origin !== 'object') return undefined;
  return 'needThread' in origin ? origin.needThread() : origin;
}

/** The task that the running code belongs to. Callbacks that outlive their task fall to the nearest one still going. */
export function currentTask(): Task {
  if (scheduler.running !== null) return scheduler.running;
  const origin = scheduler.tracksContext ? originTask() : undefined;
  if (origin === undefined) return (residentThread ??= scheduler.resident.ambient);
  let task: Task | null = origin;
  while (task !== null && task.settled) task = task.parent;
  return task ?? origin.thread.group.ambient;
}
