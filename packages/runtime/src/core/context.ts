// The async context, and through it whose code is running. There are four questions to ask:
//
//   currentTask   who waits, owns and is interrupted: the nearest task that is still going. Most code wants this one
//   originTask    who is to blame: the task that started this code, even if it has ended
//   runningWork   as originTask, for a watcher, which must not give a call its thread
//   storedTask    as runningWork, for an async hook, which wants the context being entered and not the stack below it
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import type { GreenThread } from './green-thread.js';
import { scheduler, type Threadless } from './state.js';
import type { Task } from './task.js';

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

export function enterTask(task: Task | Threadless, scope?: AsyncResource): void {
  if (storeKey === undefined || scope === undefined) taskStore.enterWith(task);
  else (scope as unknown as Record<symbol, unknown>)[storeKey] = task;
}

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
