import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { cpu } from './cpu.js';
import type { Task } from './task.js';

const taskStore = new AsyncLocalStorage<Task>();

/** The caller's async context, as it is. */
export const currentContext = (): AsyncResource => new AsyncResource('manycore', 0);
/** A context with none of the program's AsyncLocalStorage stores. */
export const emptyContext = currentContext();
let tracking = false;
let isEnteringScoped: boolean | undefined;

/** Makes callbacks and `await` remember their task. It slows every promise on Node 20, so it is off until needed. */
export function trackAsyncContext(): void {
  tracking = true;
}

/** The async context `origin`, or else the caller's, with `task` as its task. */
export function captureContext(task: Task, origin?: AsyncResource): AsyncResource {
  if (!tracking)
    return origin === emptyContext ? inEmptyContext(currentContext, undefined) : (origin ?? currentContext());
  return origin === undefined
    ? taskStore.run(task, currentContext)
    : origin.runInAsyncScope(captureInScope, null, task);
}

/** From Node 24 on, a scope undoes `enterWith` by itself, and `run` would copy every store once more to undo it. */
function captureInScope(task: Task): AsyncResource {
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

/** Calls `fn` with none of the caller's AsyncLocalStorage stores. */
export function inEmptyContext<A, R>(fn: (argument: A) => R, argument: A): R {
  return emptyContext.runInAsyncScope(fn, undefined, argument);
}

/** The task that started the running code, even if it has ended; undefined outside any body. */
export function originTask(): Task | undefined {
  return cpu.running ?? (tracking ? taskStore.getStore() : undefined);
}

/** The task that the running code belongs to. Callbacks that outlive their task fall to the nearest one still going. */
export function currentTask(): Task {
  if (cpu.running !== null) return cpu.running;
  const origin = originTask();
  if (origin === undefined) return cpu.resident.ambient;
  let task: Task | null = origin;
  while (task !== null && task.settled) task = task.parent;
  return task ?? origin.thread.group.ambient;
}
