/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from './bodies/library.js';
import { boot } from './boot.js';
import * as self from './index.js';

export { Thread, type ThreadSpawner } from './tasks/thread.js';
export type { ThreadOptions } from './tasks/options.js';
export { run, type RunOptions, wait } from './tasks/bridge.js';
export { shield } from './tasks/masks.js';
export { sleep } from './tasks/sleep.js';
export { timeout } from './tasks/timeout.js';
export type { Op, Result, Sequence, Status, Waitable, Work, WorkResult } from './core/types.js';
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
  UnsendableError,
  WorkerLostError,
} from './errors.js';
export { all, race } from './tasks/combine.js';
export { type Scope, scope } from './tasks/scope.js';
export { select, type Selected, type SelectSource } from './tasks/select.js';
export { ConditionVariable, Monitor, type MonitorCondition, Mutex } from './sync/mutex.js';
export { Queue } from './sync/queue.js';
export { SizedQueue } from './sync/sized-queue.js';
export { config, configure, description } from './settings/configure.js';
export type { Config } from './settings/values.js';
export { type Entry, entry } from './bodies/entry.js';
export { shutdown } from './workers/shutdown.js';
export { type PostponedJob, postponedJob } from './shared/postponed-job.js';
export { SharedConditionVariable } from './shared/shared-condition.js';
export { SharedMutex } from './shared/shared-mutex.js';
export { blocking } from './native/blocking.js';
export { withGvl } from './native/with-gvl.js';

boot();
provideLibrary(import.meta.url, self);
