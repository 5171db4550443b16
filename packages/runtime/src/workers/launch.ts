// Makes the Node Worker of a node.
import { type MessagePort, type ResourceLimits, SHARE_ENV, Worker, type WorkerOptions } from 'node:worker_threads';
import type { StandingCall } from '../calls/node-calls.js';
import { type BootData, handOverBootData } from '../memory/boot-data.js';
import { limitsToFit, noteBooting } from '../memory/regions.js';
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

export function launchWorker(data: Omit<WorkerBootData, 'control'>, setup: WorkerSetup = {}): Worker {
  const file = locateWorkerFile();
  const { workerData, env, execArgv, resourceLimits } = withoutPrototype(setup);
  // Node opens this thread's streams before it starts the worker's thread, to pipe into them. That takes 3 ms, and a worker
  // needs no pipe unless a flag makes it print before it has redirected its output.
  const needsNoPipe = (execArgv ?? process.execArgv).length === 0 && !(env ?? process.env)['NODE_OPTIONS'];
  const options = withoutPrototype<WorkerOptions>({
    stdout: needsNoPipe,
    stderr: needsNoPipe,
    workerData,
    env: env ? (withoutPrototype(env) as NodeJS.ProcessEnv) : SHARE_ENV,
    execArgv,
    resourceLimits: withoutPrototype({ ...limitsToFit(), ...resourceLimits }),
    // Descriptors belong to the process: one that a worker opened may live on elsewhere.
    trackUnmanagedFds: false,
  });
  let worker!: Worker;
  handOverBootData(data, file, () => {
    worker = new Worker(scriptFor(file, execArgv), options);
    return worker.threadId;
  });
  noteBooting(worker);
  return worker;
}

function scriptFor(file: URL, execArgv = process.execArgv): URL {
  // The same code, without the ES module around it.
  const linked = file.href.replace(/^(file:.*)ractor\/worker-main\.js$/, '$1linked/worker.cjs');
  if (linked !== file.href && !`${execArgv} ${process.env['NODE_OPTIONS']}`.includes('--input-type'))
    return new URL(linked);
  // A file is refused under --input-type, and evaluated text would skip --import.
  const source = `import(${JSON.stringify(file.href)}).catch((error) => setImmediate(() => { throw error; }))`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

const withoutPrototype = <T extends object>(options: T): T => Object.assign(Object.create(null), options);
