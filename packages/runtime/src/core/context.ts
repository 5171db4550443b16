import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { GreenThread } from './green-thread.js';
import type { Inherited } from './inherited.js';
import { scheduler } from './state.js';
import type { Task } from './task.js';

/**
 * Work that runs in a Ractor's turn, as a thread does, but gets its thread only when something asks for it. That may be
 * before, while or after it runs.
 */
export interface Threadless {
  /** The id, name and daemon flag that its thread has, or will have. */
  readonly id: number;
  readonly name: string | undefined;
  readonly daemon: boolean;
  readonly thread: GreenThread | null;
  readonly inherited: Inherited;
  fuelCost: number;
  nextReady: Task | Threadless | null;
  needThread(): GreenThread;
  run(): void;
}

const taskStore = new AsyncLocalStorage<Task | Threadless>();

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
  return origin === undefined
    ? taskStore.run(task, currentContext)
    : origin.runInAsyncScope(captureInScope, null, task);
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

export const enterTask: (task: Threadless) => void = taskStore.enterWith.bind(taskStore);

/** The lasting context of a task that has been entered in `scope`. */
export function contextFrom(scope: AsyncResource, task: Threadless): AsyncResource {
  return (isEnteringScoped ??= probeEntering()) ? captureContext(task, scope) : scope;
}

/** Calls `fn` with none of the caller's AsyncLocalStorage stores. */
export function inEmptyContext<A, R>(fn: (argument: A) => R, argument: A): R {
  return emptyContext.runInAsyncScope(fn, undefined, argument);
}

/** The task that started the running code, even if it has ended; undefined outside any body. */
export function originTask(): Task | undefined {
  const origin =
    scheduler.running ?? scheduler.threadless ?? (scheduler.tracksContext ? taskStore.getStore() : undefined);
  return origin !== undefined && 'needThread' in origin ? origin.needThread() : origin;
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
