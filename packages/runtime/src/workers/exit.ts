// The library's last steps, once the main thread has nothing left to do. last-steps.ts says when each is taken.
import { now } from '../clock.js';
import { ringDoorbell, workersAnchor } from '../core/doorbell.js';
import { hasQueuedWork, requestTick } from '../core/loop.js';
import { hasIncomingWork } from '../links/polling.js';
import { bellOf } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { liveWorkers } from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import { setImmediate, setTimeout } from '../real-timers.js';
import { breakDeadlock, deadlockReport, mainProgramWaits } from './deadlock.js';
import { addLastSteps } from './last-steps.js';
import { isManaged } from './membership.js';
import {
  askWorker,
  endHooks,
  hasUnkilledThreads,
  killOnAllNodes,
  killThreads,
  MOST_STOP_ROUNDS,
  within,
} from './node-threads.js';
import { endHeldAtExit, heldWorkers } from './set-aside.js';
import { reviewActivity } from './supervisor.js';
import { holdForWaitingCalls } from './waiting-calls.js';
import { adoptExitCode, runWorkersExitListeners } from './worker-exit.js';

const { nodeWords, nodeBase } = nodes;

/** Daemons keep nothing alive, but one that is running may be about to answer the main program, or be cleaning up. */
const DAEMON_GRACE_MS = 2000;
/** How long the exit waits for cancelled calls that hold workers. */
const HELD_GRACE_MS = 5000;
/** Workers that take longer than this to run dry again had work to do. */
const RECHECK_MS = 100;
/** Node's exit code for a top-level await that never settled. */
const UNSETTLED_AWAIT = 13;

const ending = {
  graceEnd: 0,
  graceFor: null as object | null,
  drains: 0,
  stopRounds: 0,
  listenerReport: null as string | null,
  /** When the workers were asked to run dry again; 0 before that, and Infinity once they have, promptly. */
  recheckedAt: 0,
  /** Whether the last step found nothing more to do. */
  isOver: false,
};

const wordOf = (node: number, offset: number): number => Atomics.load(nodeWords, nodeBase(node) + offset);
const blockedWaits = () => mainProgramWaits().filter((wait) => !wait.isListener);

/** Node comes back with another `beforeExit` only if the loop has had something to do. */
function keepLoopTurning(): void {
  setImmediate(() => {});
}

/** A passive worker may have been woken by something that libuv does not count, and have started something that it does. */
function recheckWorkers(): boolean {
  const mayHaveWoken = (node: number): boolean => !isManaged(node) && wordOf(node, nodes.IN_TURN) !== nodes.DAEMON_TURN;
  const workers = liveWorkers().filter(mayHaveWoken);
  for (const node of workers) ringDoorbell(node, bellOf(node), true);
  ending.recheckedAt = workers.length > 0 ? now() : Infinity;
  return workers.length > 0;
}

/** A main program that waits may be waiting for a neighbour of such a call, and so is not at its exit yet. */
async function outlastHeldWorkers(): Promise<void> {
  const isBlocked = blockedWaits().length > 0;
  const deadline = isBlocked ? Infinity : now() + HELD_GRACE_MS;
  while (heldWorkers.size > 0 && blockedWaits().length > 0 === isBlocked && now() < deadline)
    await new Promise((resolve) => setTimeout(resolve, 20, undefined));
  if (now() < deadline) return;
  await within(HELD_GRACE_MS, endHeldAtExit(HELD_GRACE_MS));
}

function mayDaemonAnswer(wait: object): boolean {
  if (ending.graceFor !== wait) ending.graceEnd = now() + DAEMON_GRACE_MS;
  ending.graceFor = wait;
  return (
    now() < ending.graceEnd && (hasQueuedWork() || liveWorkers().some((node) => wordOf(node, nodes.BUSY_SINCE) !== 0))
  );
}

async function killEverything(workers: number[]): Promise<void> {
  for (const node of workers) Atomics.store(nodeWords, nodeBase(node) + nodes.HAS_THREADS, 0);
  await killOnAllNodes(() =>
    Promise.all([
      within(DAEMON_GRACE_MS, killThreads('all')),
      ...workers.map((node) => askWorker(node, killThreads, 'all', DAEMON_GRACE_MS)),
    ]),
  );
}

/** Says whether it has taken a step, after which the loop must run dry again. */
async function takeNextStep(resumeProgram: () => void): Promise<boolean> {
  reviewActivity();
  if (workersAnchor.isOn) return true;
  // Active workers publish before they turn passive, so one round takes in all of theirs. A daemon's may never end.
  if (hasIncomingWork() && ending.drains++ < 8) {
    setImmediate(requestTick);
    return true;
  }
  ending.drains = 0;
  if (holdForWaitingCalls() || heldWorkers.size > 0) {
    resumeProgram();
    await outlastHeldWorkers();
    return true;
  }

  if (ending.recheckedAt === 0 && recheckWorkers()) return true;
  if (now() - ending.recheckedAt > RECHECK_MS) {
    ending.recheckedAt = 0;
    resumeProgram();
    return true;
  }
  ending.recheckedAt = Infinity;

  const blocked = blockedWaits();
  if (blocked.length > 0) {
    if (mayDaemonAnswer(blocked[0])) setTimeout(() => {}, 5);
    else await breakDeadlock(blocked);
    if (blocked.some((wait) => wait.isSettled)) resumeProgram();
    return true;
  }

  // Not awaited: what they do keeps the process alive like any other work, and one that is parked for good does not.
  if (ending.stopRounds < MOST_STOP_ROUNDS && endHooks.stopActors(false) !== null) {
    ending.stopRounds++;
    return true;
  }

  const workers = liveWorkers().filter((node) => wordOf(node, nodes.HAS_THREADS) !== 0);
  if (mainProgramWaits().length > 0) ending.listenerReport ??= await deadlockReport();
  if (workers.length === 0 && !hasUnkilledThreads()) return false;
  await killEverything(workers);
  return true;
}

/** It comes after Node's own listener, which sets the code. */
function explainUnsettledAwait(code: number): void {
  const isUnsettled = code === UNSETTLED_AWAIT || process.exitCode === UNSETTLED_AWAIT;
  if (isUnsettled && ending.listenerReport !== null) warn(ending.listenerReport);
}

function onExit(code: number): void {
  adoptExitCode();
  if (ending.isOver) runWorkersExitListeners(Number(process.exitCode ?? code));
  adoptExitCode();
}

/** For the main thread. */
export function listenForExit(): void {
  // node:test takes the first `beforeExit` for the end, and would cancel a test that is about to get its DeadlockError.
  const isNodeTest = process.env['NODE_TEST_CONTEXT'] !== undefined;
  addLastSteps(
    {
      isDue: () => liveWorkers().length > 0 || hasUnkilledThreads() || mainProgramWaits().length > 0,
      isUrgent: () => isNodeTest && blockedWaits().length > 0,
      restart(): void {
        ending.recheckedAt = ending.stopRounds = 0;
        ending.isOver = false;
        adoptExitCode();
      },
      takeNext(resumeProgram): void {
        void takeNextStep(resumeProgram).then((hasStepped) =>
          hasStepped ? keepLoopTurning() : (ending.isOver = true),
        );
      },
    },
    isNodeTest,
  );
  process.prependListener('exit', onExit).on('exit', explainUnsettledAwait);
}
