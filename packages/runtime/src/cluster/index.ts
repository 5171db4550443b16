import './watchdog.js';

export { callNode, runOnEveryNode } from './calls.js';
export * from './cell-references.js';
export { liveWorkers, ringDoorbell } from './doorbell.js';
export { onExit } from './exit.js';
export { Kind, type LinkObserver, linkObserver, onMessage } from './kinds.js';
export { addPoller, drainLinks, expectTraffic, pollLinks, type Poller, sendTo, startLinks } from './links.js';
export * from './membership.js';
export { onShutdown, shutdown } from './shutdown.js';
export { setWorkerFile, terminateWorker } from './supervisor.js';
export { withoutLeaking, withoutTermination } from './termination.js';
