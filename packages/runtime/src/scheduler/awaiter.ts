import { cpu } from './cpu.js';
import { markRunning, markWaiting } from './lifecycle.js';
import { showGroup, showThread } from './presence.js';
import { noteAsyncResume } from './scheduler.js';
import type { Task } from './task.js';
import type { Wait } from './wait.js';

let lastResolve: (value: unknown) => void;
let lastReject: (error: unknown) => void;

function captureResolvers(resolve: (value: unknown) => void, reject: (error: unknown) => void): void {
  lastResolve = resolve;
  lastReject = reject;
}

/** Async code's hold on a wait: its promise, and its place among the waits that the task is in at once. */
export class Awaiter {
  readonly wait: Wait<unknown>;
  readonly promise = new Promise(captureResolvers);
  /** The promise's own resolve function: backtraces follow V8's async stack from it. */
  readonly resolve = lastResolve;
  private readonly reject = lastReject;
  private task: Task | null;
  private newer: Awaiter | null = null;
  older: Awaiter | null;

  constructor(wait: Wait<unknown>, task: Task) {
    this.wait = wait;
    this.task = task;
    this.older = task.awaiters;
    if (this.older !== null) this.older.newer = this;
    task.awaiters = this;
    if (cpu.running === null) markWaiting(task.thread);
  }

  private detach(): Task | null {
    const { task, newer, older } = this;
    if (task === null) return null;
    if (newer === null) task.awaiters = older;
    else newer.older = older;
    if (older !== null) older.newer = newer;
    this.task = this.newer = this.older = null;
    return task;
  }

  settle(succeeded: boolean, outcome: unknown): void {
    const task = this.detach();
    if (task === null) return;
    task.wokenInEpoch = cpu.epoch;
    cpu.promisesDue = true;
    if (!task.thread.daemon) cpu.essentialRan = true;
    if (cpu.group === null) {
      showGroup(task.thread.group);
      showThread(task.thread);
    }
    if (cpu.observer !== null && task.generator === null) {
      markRunning(task.thread);
      noteAsyncResume(task.thread);
    }
    if (succeeded) this.resolve(outcome);
    else this.reject(outcome);
    if (task.alerted) task.abandonIfOutOfReach();
  }
}
