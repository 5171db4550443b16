// All that other packages may use of workers/, shared/ and native/.
export { onShutdown } from '../workers/shutdown.js';
export { onSetAside } from '../workers/set-aside.js';
export { publishExitCode } from '../workers/worker-exit.js';
export {
  isDedicated,
  needSharedWorker,
  onNodeLost,
  sharedWorker,
  stageOf,
  startDedicatedWorker,
  workerNumberOf,
} from '../workers/membership.js';
export { collectGarbage } from '../workers/inspector.js';
export { endHooks, lastCallHooks, MOST_STOP_ROUNDS, promisesOf, within } from '../workers/node-threads.js';
export { setWorkerFile, type WorkerSetup } from '../workers/launch.js';
export { supervised } from '../workers/supervisor.js';
export { watchdogHooks } from '../workers/watchdog.js';
export { runWorker } from '../workers/worker-life.js';
export { QueueEntry, wakeAll } from '../shared/parking-queue.js';
export { SharedLock } from '../shared/shared-mutex.js';
export { listen } from '../shared/wake-reasons.js';
export { blockingCaller } from '../native/blocking.js';
