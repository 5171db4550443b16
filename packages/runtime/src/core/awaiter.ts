import { needsCallerFrames, rejectWithCallerFrames } from '../output/stacks.js';
import { showWhoRuns } from './heartbeat.js';
import { noteAsyncResume } from './loop.js';
import { scheduler } from './state.js';
import type { Task } from './task.js';
import { markRunning, markWaiting, RUNNING } from './thread-states.js';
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
    if (scheduler.running === null && task.thread.state === RUNNING) markWaiting(task.thread);
  }

  resume(succeeded: boolean, outcome: unknown): void {
    const { task, newer, older } = this;
    if (task === null) return;
    if (newer === null) task.awaiters = older;
    else newer.older = older;
    if (older !== null) older.newer = newer;
    this.task = this.newer = this.older = null;

    task.wokenInEpoch = scheduler.epoch;
    scheduler.promisesDue = true;
    scheduler.essentialRan ||= !task.thread.daemon;
    if (scheduler.group === null) showWhoRuns(task.thread.group, task.thread);
    if (scheduler.observer !== null && task.generator === null) {
      markRunning(task.thread);
      noteAsyncResume(task.thread);
    }
    if (succeeded) this.resolve(outcome);
    else if (needsCallerFrames(outcome)) rejectWithCallerFrames(outcome, this.resolve, this.reject);
    else this.reject(outcome);
    if (task.alerted) task.abandonIfOutOfReach();
  }
}
