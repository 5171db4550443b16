// All that other packages may use of workers/, shared/ and native/.
export { onShutdown } from '../workers/exit.js';
export {
  isDedicated,
  needSharedWorker,
  onNodeLost,
  sharedWorker,
  stageOf,
  startDedicatedWorker,
  workerNumberOf,
} from '../workers/membership.js';
export { lastCallHooks } from '../workers/node-threads.js';
export { setWorkerFile, type WorkerSetup } from '../workers/launch.js';
export { supervised, watchdogHooks } from '../workers/supervisor.js';
export { runWorker } from '../workers/worker-life.js';
export { QueueEntry, wakeAll } from '../shared/parking-queue.js';
export { SharedLock } from '../shared/shared-mutex.js';
export { listen } from '../shared/wake-reasons.js';
export { blockingCaller } from '../native/blocking.js';
