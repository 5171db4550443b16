/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from './bodies/library.js';
import { boot } from './boot.js';
import * as self from './index.js';

export { Thread, type ThreadOptions, type ThreadSpawner } from './tasks/thread.js';
export { run, type RunOptions, wait } from './tasks/thread.js';
export { detached } from './core/detached.js';
export { shield } from './tasks/nested.js';
export { sleep, timeout } from './tasks/time.js';
export type { Op, Result, Sequence, Status, Waitable, Work, WorkResult } from './core/work.js';
export {
  Cancelled,
  ClosedError,
  DeadlockError,
  IsolationError,
  KilledError,
  MovedError,
  PoolFullError,
  PortFullError,
  RactorError,
  ThreadError,
  TimeoutError,
  UnreachableError,
  UnsendableError,
  WorkerLostError,
} from './errors.js';
export { all, race } from './tasks/combine.js';
export { type Scope, scope } from './tasks/scope.js';
export { select, type Selected, type SelectSource } from './tasks/select.js';
export { ConditionVariable, Monitor, type MonitorCondition, Mutex } from './sync/mutex.js';
export { Queue, SizedQueue } from './sync/queue.js';
export { Semaphore } from './sync/semaphore.js';
export { config, configure, description } from './settings/values.js';
export type { Config } from './settings/values.js';
export { type Entry, entry } from './bodies/describe.js';
export { perWorker } from './bodies/lifted/per-worker.js';
export { carry } from './calls/context.js';
export { shutdown } from './workers/shutdown.js';
export { trap } from './workers/trap.js';
export { type PostponedJob, postponedJob } from './shared/postponed-job.js';
export { SharedConditionVariable, SharedMutex } from './shared/shared-mutex.js';
export { blocking, withGvl } from './native/blocking.js';

boot();
provideLibrary(import.meta.url, self);
