// The end of the process. Node says when the main thread has nothing left to do; each time, this takes one more step.
import { setImmediate, setTimeout } from '../real-timers.js';
import { now } from '../clock.js';
import { workersAnchor } from '../core/doorbell.js';
import { hasQueuedWork, requestTick } from '../core/loop.js';
import { currentTask, scheduler } from '../core/state.js';
import type { Wait } from '../core/wait.js';
import { DeadlockError, RactorError } from '../errors.js';
import { drainLinks, hasIncomingWork } from '../links/links.js';
import * as nodes from '../memory/nodes.js';
import { FAILED_BOOTS, isAlive, isMainNode, liveWorkers, Stage } from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { lockPlacement } from '../settings/values.js';
import { stageOf, workerNumberOf } from './membership.js';
import {
  askWorker,
  describeWaiting,
  finishCalls,
  hasUnkilledThreads,
  innermostWaits,
  killThreads,
  reportWaitingThreads,
  within,
} from './node-threads.js';
import { reviewActivity, supervised, terminateWorker } from './supervisor.js';

const { nodeWords, nodeBase } = nodes;

/** Daemons keep nothing alive, but one that is running may be about to answer the main program, or be cleaning up. */
const DAEMON_GRACE_MS = 2000;
/** Node's exit code for a top-level await that never settled. */
const UNSETTLED_AWAIT = 13;

const ending = { graceEnd: 0, graceFor: null as object | null, drains: 0, listenerReport: null as string | null };

const wordOf = (node: number, offset: number): number => Atomics.load(nodeWords, nodeBase(node) + offset);

function mayDaemonAnswer(wait: object): boolean {
  if (ending.graceFor !== wait) ending.graceEnd = now() + DAEMON_GRACE_MS;
  ending.graceFor = wait;
  return (
    now() < ending.graceEnd && (hasQueuedWork() || liveWorkers().some((node) => wordOf(node, nodes.BUSY_SINCE) !== 0))
  );
}

async function killEverything(workers: number[]): Promise<void> {
  for (const node of workers) Atomics.store(nodeWords, nodeBase(node) + nodes.HAS_THREADS, 0);
  await Promise.all([
    within(DAEMON_GRACE_MS, killThreads('all')),
    ...workers.map((node) => askWorker(node, killThreads, 'all', DAEMON_GRACE_MS)),
  ]);
}

async function takeNextStep(): Promise<void> {
  reviewActivity();
  if (workersAnchor.isOn) return;
  // Active workers publish before they turn passive, so one round takes in all of theirs. A daemon's may never end.
  if (hasIncomingWork() && ending.drains++ < 8) return void setImmediate(requestTick);
  ending.drains = 0;

  const waits = mainProgramWaits();
  const blocked = waits.filter((wait) => !wait.isListener);
  if (blocked.length > 0) {
    if (mayDaemonAnswer(blocked[0])) setTimeout(() => {}, 5);
    else await breakDeadlock(blocked);
    return keepLoopTurning();
  }

  const workers = liveWorkers().filter((node) => wordOf(node, nodes.HAS_THREADS) !== 0);
  if (waits.length > 0) ending.listenerReport ??= await deadlockReport();
  if (workers.length > 0 || hasUnkilledThreads()) return killEverything(workers).then(keepLoopTurning);
}

/** Node comes back with another `beforeExit` only if the loop has had something to do. */
function keepLoopTurning(): void {
  setImmediate(() => {});
}

/** node:test takes the first `beforeExit` for the end, and would cancel a test that is about to get its DeadlockError. */
function hideBeforeExitWhileWaiting(): void {
  const emit = process.emit.bind(process) as (event: string, ...args: unknown[]) => boolean;
  process.emit = ((event: string, ...args: unknown[]) => {
    if (event !== 'beforeExit' || mainProgramWaits().every((wait) => wait.isListener)) return emit(event, ...args);
    void takeNextStep();
    return true;
  }) as typeof process.emit;
}

/** For the main thread. */
export function listenForExit(): void {
  if (process.env['NODE_TEST_CONTEXT'] !== undefined) hideBeforeExitWhileWaiting();
  process.on('beforeExit', () => void takeNextStep());
  process.on('exit', (code) => {
    const isUnsettled = code === UNSETTLED_AWAIT || process.exitCode === UNSETTLED_AWAIT;
    if (isUnsettled && ending.listenerReport !== null) warn(ending.listenerReport);
  });
}

// The verdict on a main program that still waits when nothing can happen any more.

const REPORT_WITHIN_MS = 5000;

/** The innermost waits of async code outside any body. */
function mainProgramWaits(): Wait<unknown>[] {
  return innermostWaits(scheduler.resident.ambient);
}

async function deadlockReport(): Promise<string> {
  const main = `the main program waits for ${describeWaiting(scheduler.resident.ambient)}`;
  const local = reportWaitingThreads();
  const remote = await Promise.all(
    liveWorkers().map(async (node) => {
      const worker = `worker ${workerNumberOf(node)}`;
      const lines = await askWorker(node, reportWaitingThreads, undefined, REPORT_WITHIN_MS);
      return lines?.map((line) => `on ${worker}: ${line}`) ?? [`${worker} did not answer`];
    }),
  );
  const lines = [main, ...local, ...remote.flat()];
  const hint = lines.some((line) => line.includes('(a daemon)')) ? "\nA daemon's timers and I/O do not count." : '';
  return `No live threads left. Deadlock?\n${lines.map((line) => `  ${line}`).join('\n')}${hint}`;
}

/** Throws DeadlockError into `waits`, unless any of them gets its answer while the report is gathered. */
async function breakDeadlock(waits: Wait<unknown>[]): Promise<void> {
  const report = await deadlockReport();
  if (scheduler.holds > 0 || waits.some((wait) => wait.isSettled)) return;
  for (const wait of waits) wait.abort(new DeadlockError(report));
}

/** How long the cleanup of killed threads may take before their workers are ended regardless. */
const CLEANUP_WITHIN_MS = 5000;

const hooks: (() => unknown)[] = [];
let inProgress: Promise<void> | null = null;

/** On the main thread: `hook` is called as each `shutdown()` begins, and awaited before it ends. */
export function onShutdown(hook: () => unknown): void {
  hooks.push(hook);
}

async function endWorker(node: number): Promise<void> {
  if (stageOf(node) !== Stage.Running) return;
  const deadline = now() + CLEANUP_WITHIN_MS;
  await askWorker(node, killThreads, 'all', CLEANUP_WITHIN_MS);
  const unfinished = (): number => wordOf(node, nodes.UNFINISHED_CALLS);
  if (unfinished() > 0) await askWorker(node, finishCalls, undefined, Math.max(1, deadline - now()));
  if (!isAlive(node) || unfinished() === 0) return;
  warn(`shutdown() cut short ${unfinished()} write(s), put(s) or blocking call(s): wait for them before calling it`);
}

async function endEverything(): Promise<void> {
  const hooksDone = Promise.all(hooks.map((hook) => hook()));
  drainLinks();
  // No worker goes before all have cleaned up, since cleanup may need a Ractor elsewhere.
  await Promise.all([
    within(CLEANUP_WITHIN_MS, killThreads('all but the main Ractor')),
    ...liveWorkers().map(endWorker),
  ]);
  for (drainLinks(); supervised.size > 0; drainLinks()) await Promise.all([...supervised.keys()].map(terminateWorker));
  await hooksDone;
  Atomics.store(nodeWords, FAILED_BOOTS, 0);
  lockPlacement(false);
}

/** Kills every other Ractor, lets its cleanup run, and ends every worker. The next spawn starts the runtime again. */
export function shutdown(): Promise<void> {
  if (!isMainNode || currentTask().thread.group !== scheduler.resident) {
    return Promise.reject(new RactorError('only the main Ractor may call shutdown(): send it a message instead'));
  }
  return (inProgress ??= endEverything().finally(() => (inProgress = null)));
}
