// Makes the Node Worker of a node.
import { type MessagePort, type ResourceLimits, Worker } from 'node:worker_threads';
import type { StandingCall } from '../calls/node-calls.js';
import type { BootData } from '../memory/regions.js';
import type { Settings } from '../settings/values.js';

export interface WorkerBootData extends BootData {
  control: MessagePort;
  settings: Settings;
  calls: StandingCall[];
}

/** What a dedicated worker may have of its own, as Node's Worker takes it. */
export interface WorkerSetup {
  workerData?: unknown;
  env?: Record<string, string | undefined>;
  execArgv?: string[];
  resourceLimits?: ResourceLimits;
}

let locateWorkerFile: () => URL;

/** The package above says which module a worker runs. `locate` throws if it is not there. */
export function setWorkerFile(locate: () => URL): void {
  locateWorkerFile = locate;
}

export function launchWorker(manycore: WorkerBootData, setup: WorkerSetup = {}): Worker {
  // A file is refused under an inherited --input-type, and evaluated text would skip --import.
  const source = `import(${JSON.stringify(locateWorkerFile().href)}).catch((error) => setImmediate(() => { throw error; }))`;
  return new Worker(new URL(`data:text/javascript,${encodeURIComponent(source)}`), {
    workerData: { manycore },
    transferList: [manycore.control],
    resourceLimits: setup.resourceLimits,
    // Descriptors belong to the process: one that a worker opened may live on elsewhere.
    trackUnmanagedFds: false,
  });
}
