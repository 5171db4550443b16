// Every handler and hook of the runtime, in the order in which they are called.
import { provideFunctions } from './bodies/library.js';
import { openFile } from './bodies/lifted/file-instance.js';
import { usingCtx } from './bodies/lifted/imports.js';
import { ownModules } from './bodies/module-owner.js';
import { failCallsTo } from './calls/call.js';
import { cancelCallsFrom, onCall, receiveCancel } from './calls/incoming.js';
import { endStandingCallsOf, findNodeTarget, performStandingCall, setStandingCall } from './calls/node-calls.js';
import { packApart } from './codec/pack.js';
import { registerSendable } from './codec/sendables.js';
import { forgetNode, takeBackBy } from './codec/share-table.js';
import { unpack } from './codec/unpack.js';
import { workersAnchor } from './core/doorbell.js';
import { holdHooks } from './core/heartbeat.js';
import { receiveRelease, releaseCell } from './links/cell-references.js';
import { setSwitchboard } from './links/channels.js';
import { linkHooks, sendTo } from './links/links.js';
import { Kind, onMessage } from './links/records.js';
import { announceShared, receiveShare, receiveUnshare, takeShareBack } from './links/shares.js';
import { Counted, releaseOrphansBy } from './memory/ledger.js';
import { isMainNode, isNativeThread, MAIN_NODE } from './memory/nodes.js';
import { closeGatesBelow } from './memory/termination.js';
import { closeIdleRelays, stopNativeThreads } from './native/pool.js';
import { passOutputBy, receiveOutput } from './output/host.js';
import { onOwnExit } from './own-exit.js';
import { adoptSettings, onSettingsChange } from './settings/values.js';
import { jobSendable } from './shared/postponed-job.js';
import { recoverAndRelease } from './shared/recovery.js';
import { conditionSendable, mutexSendable } from './shared/shared-mutex.js';
import { besideCopy, type Safepoints, safepoints } from './tasks/safepoint.js';
import { listenForExit } from './workers/exit.js';
import { reportOwnHold } from './workers/holder.js';
import { onNodeLost, receiveNodeLost } from './workers/membership.js';
import { finishCalls, killThreads, reportWaitingThreads } from './workers/node-threads.js';
import { describeIfOverdue, noteSetAside } from './workers/set-aside.js';
import { onShutdown } from './workers/shutdown.js';
import { mainSwitchboard, passSettingsOn, receiveStartWorker, reviewActivity } from './workers/supervisor.js';
import { changeTrap, dropTrapsOf, runTraps } from './workers/trap.js';
import { receiveEvict, watchWorkers } from './workers/watchdog.js';
import { runExitListeners } from './workers/worker-exit.js';

let isBooted = false;

export function boot(): void {
  if (isBooted) return;
  isBooted = true;

  // Transformed code calls a global: it needs no export, and means the same in a bundle or in a function sent as text.
  // On the main thread a dependency may have a copy of manycore too, and a loop may be in a thread of either.
  const earlier = isMainNode ? (Reflect.get(globalThis, '__manycore') as Safepoints | undefined) : undefined;
  const value = earlier ? { ...earlier, ...besideCopy(earlier) } : { openFile, usingCtx, ...safepoints };
  Object.defineProperty(globalThis, '__manycore', { value, configurable: true });
  ownModules();
  provideFunctions('runtime', [
    adoptSettings,
    finishCalls,
    killThreads,
    reportWaitingThreads,
    setStandingCall,
    performStandingCall,
    describeIfOverdue,
    noteSetAside,
    runExitListeners,
    changeTrap,
    runTraps,
  ]);

  registerSendable(mutexSendable);
  registerSendable(conditionSendable);
  registerSendable(jobSendable);

  onCall(Kind.NodeCall, findNodeTarget);
  onMessage(Kind.Cancel, receiveCancel);
  onMessage(Kind.NodeLost, receiveNodeLost);
  onMessage(Kind.Release, receiveRelease);
  onMessage(Kind.Share, receiveShare);
  onMessage(Kind.Unshare, receiveUnshare);
  linkHooks.announceShared = announceShared;
  holdHooks.onStuck = reportOwnHold;
  takeBackBy(takeShareBack);
  passOutputBy((fd, output) => sendTo(MAIN_NODE, Kind.Output, fd, 0, 0, packApart(output)));
  releaseOrphansBy(Counted.Cell, releaseCell);

  // Calls come before Ractors, whose boot is later: a loss that a call has received is not printed as unobserved.
  onNodeLost(failCallsTo);
  onNodeLost(cancelCallsFrom);
  onNodeLost(endStandingCallsOf);
  onNodeLost(forgetNode);

  if (!isNativeThread) onOwnExit(closeGatesBelow);
  if (isMainNode) bootMainThread();
  else onOwnExit(closeIdleRelays);
}

function bootMainThread(): void {
  setSwitchboard(mainSwitchboard);
  onMessage(Kind.StartWorker, receiveStartWorker);
  onMessage(Kind.WorkerActivity, reviewActivity);
  onMessage(Kind.Evict, receiveEvict);
  onMessage(Kind.Output, (_from, fd, _b, _c, packet) => receiveOutput(fd, unpack(packet!, process)));
  onNodeLost(recoverAndRelease);
  onNodeLost(dropTrapsOf);
  onSettingsChange(passSettingsOn);
  onShutdown(stopNativeThreads);
  workersAnchor.onRaise = watchWorkers;
  listenForExit();
}
