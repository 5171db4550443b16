// An abandoned task stays cancelled, for the sake of its own code, which may yet resume. But a connection that it opened
// has the same async context, and serves others. Only an async hook can tell the two apart: the task's own code resumes
// from a promise, and a callback from anything else. The hook slows every promise, so it is on only while it is needed.
import { createHook, executionAsyncResource } from 'node:async_hooks';
import { types } from 'node:util';
import { enterTask, storedTask } from './context.js';
import type { Task } from './task.js';

function leaveAbandonedTask(): void {
  const origin = storedTask();
  if (origin === undefined) return;
  let task: Task | null = origin;
  while (task !== null && task.settled) task = task.parent;
  if (!task?.isAbandoned) return;
  const resource = executionAsyncResource();
  if (types.isPromise(resource) || resource === origin.context) return;
  while (task !== null && (task.settled || task.isAbandoned)) task = task.parent;
  enterTask(task ?? origin.thread.group.ambient);
}

// Where Node knows `trackPromises`, that spares the promises.
const hook = createHook({ before: leaveAbandonedTask, trackPromises: false } as { before(): void });
let watched = 0;

function countOut(): void {
  if (--watched === 0) hook.disable();
}

/** A task whose promise never settles has no callbacks left once it is collected. */
const collected = new FinalizationRegistry<null>(countOut);

export function watchCallbacks(task: Task): void {
  // Making it enters a scope, which the hook itself must not do.
  void task.thread.group.ambient;
  if (watched++ === 0) hook.enable();
  collected.register(task, null, task);
}

export function unwatchCallbacks(task: Task): void {
  if (collected.unregister(task)) countOut();
}
