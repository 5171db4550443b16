// The end of the process. Node says when the main thread has nothing left to do; each time, this takes one more step.
import { setImmediate, setTimeout } from 'node:timers';
import { now } from '../clock.js';
import { workersAnchor } from '../core/doorbell.js';
import { hasQueuedWork, requestTick } from '../core/loop.js';
import { hasIncomingWork } from '../links/links.js';
import * as nodes from '../memory/nodes.js';
import { liveWorkers } from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { breakDeadlock, deadlockReport, mainProgramWaits } from './deadlock.js';
import { askWorker, hasUnkilledThreads, killThreads, within } from './node-threads.js';
import { reviewActivity } from './supervisor.js';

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
