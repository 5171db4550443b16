// A worker's own part: starting up, and telling the main thread when it no longer keeps the process alive.
//
// Only libuv knows whether a Ractor has left a timer or a socket open, and it says so by `beforeExit`. So an active
// worker lets its event loop run dry; then it turns passive, and holds the loop open by its control port.
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';
import { receiveMessageOnPort } from 'node:worker_threads';
import { runningCalls } from '../calls/incoming.js';
import { performStandingCall } from '../calls/node-calls.js';
import { coarseTime, now } from '../clock.js';
import { patience } from '../core/heartbeat.js';
import { requestTick } from '../core/loop.js';
import { inEmptyContext, trackContext } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { unfinishedCalls, whenAllFinished } from '../core/unfinished.js';
import { acceptIntroduction, type Introduction, setSwitchboard } from '../links/channels.js';
import { restLinks, sendTo } from '../links/links.js';
import { drainLinks, linkSource, startLinks } from '../links/polling.js';
import { Kind } from '../links/records.js';
import { bellOf, isPassive, markActive, markLeaving, markPassive } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { bootData } from '../memory/regions.js';
import { flushOutput } from '../output/lines.js';
import { redirectOutput } from '../output/streams.js';
import type { WorkerBootData } from './launch.js';
import { answerTheWatchdog } from './holder.js';
import { isDedicated, isManaged, isSetAside } from './membership.js';
import { allThreads, hasUnkilledThreads, promisesOf } from './node-threads.js';
import { holdForWaitingCalls } from './waiting-calls.js';
import { publishExitCode, publishExitState } from './worker-exit.js';

const { nodeWords, selfBase, selfNode, MAIN_NODE } = nodes;
const OWN_BELL = bellOf(selfNode);

/**
 * How long a worker stays idle before it lets its loop run dry; longer while work keeps coming. Ahead of `beforeExit`
 * Node blocks until V8's background jobs are done, and those that the work has set off should be over by then.
 */
const FIRST_LINGER_MS = 12;
const LONGEST_LINGER_MS = 48;

const exitThread = process.exit.bind(process);

function retire(): void {
  nodeWords[selfBase + nodes.RETIRING] = 1;
  // These come after the program's own listeners.
  process.on('exit', () => flushOutput()).on('exit', publishExitCode);
  exitThread();
}

/** Makes a passive worker active, so that its event loop runs dry once more. */
function reconsiderRetiring(): void {
  scheduler.essentialRan = true;
  requestTick();
}

/** `prepareToRetire` is asked when a dedicated worker, or one that has been set aside, has run dry. If it agrees, the worker ends. */
export async function runWorker(prepareToRetire: () => boolean): Promise<void> {
  const { control, calls } = bootData as WorkerBootData;
  let hasRunDry = false;
  let isLingering = false;
  let idleTimer: RealTimer | null = null;

  function linger(ms: number): void {
    isLingering = true;
    markLeaving(OWN_BELL);
    setTimeout(() => {
      isLingering = scheduler.essentialRan = false;
      publishExitCode();
      // Only mail that was not a daemon's prolongs it, or a daemon's ticks would keep the process alive.
      if (!markLeaving(OWN_BELL)) return linger(Math.min(2 * ms, LONGEST_LINGER_MS));
      if (isManaged(selfNode)) watchForIdleness();
      drainLinks();
    }, ms);
  }

  /** A pool's own worker is as good as dry when it has had no call for a while, whatever its modules keep open. */
  function watchForIdleness(): void {
    clearTimeout(idleTimer);
    idleTimer = setTimeout(() => {
      if (isLingering || hasRunDry) return;
      const hasWork = runningCalls().length > 0 || scheduler.holds > 0 || unfinishedCalls() > 0;
      if (hasWork || allThreads().some((thread) => !thread.daemon && promisesOf(thread).length > 0)) watchForIdleness();
      else onLoopDry();
    }, patience()).unref();
  }

  function onLoopDry(): void {
    if (holdForWaitingCalls()) return;
    nodeWords[selfBase + nodes.HAS_THREADS] = hasUnkilledThreads() ? 1 : 0;
    publishExitState();
    const mayRetire = isDedicated(selfNode) || isSetAside(selfNode);
    if (mayRetire && unfinishedCalls() > 0) whenAllFinished(reconsiderRetiring);
    else if (mayRetire && prepareToRetire()) retire();
    if (!markPassive(OWN_BELL)) return linger(FIRST_LINGER_MS);
    hasRunDry = true;
    scheduler.essentialRan = false;
    control.ref();
    restLinks();
    sendTo(MAIN_NODE, Kind.WorkerActivity);
  }

  linkSource.checkActivity = () => {
    if (isLingering) return;
    const ranEssential = scheduler.essentialRan;
    scheduler.essentialRan = false;
    if (isPassive(OWN_BELL)) {
      if (scheduler.holds === 0 && !ranEssential) return;
      markActive(OWN_BELL);
      sendTo(MAIN_NODE, Kind.WorkerActivity);
    }
    if (!ranEssential && !hasRunDry) return;
    hasRunDry = false;
    control.unref();
    inEmptyContext(linger, FIRST_LINGER_MS);
  };

  redirectOutput();
  answerTheWatchdog();
  trackContext();
  setSwitchboard({
    route: (introduction) => control.postMessage(introduction, [introduction.port]),
    drain() {
      for (let received; (received = receiveMessageOnPort(control));)
        acceptIntroduction(received.message as Introduction);
    },
  });
  control.on('message', acceptIntroduction).unref();
  for (const call of calls) await performStandingCall(call);
  process.on('beforeExit', onLoopDry);
  // It may never linger, if no tick that runs its work ends in sleep.
  if (isManaged(selfNode)) watchForIdleness();
  nodeWords[selfBase + nodes.RUNNING_SINCE] = coarseTime(now());
  Atomics.store(nodeWords, nodes.FAILED_BOOTS, 0);
  Atomics.store(nodeWords, selfBase + nodes.STAGE, nodes.Stage.Running);
  startLinks();
}
