/// <reference types="node" preserve="true" />
/// <reference lib="esnext.disposable" preserve="true" />
import { provideLibrary } from './bodies/library.js';
import * as self from './index.js';

export { Thread, type ThreadSpawner } from './threads/thread.js';
export type { ThreadOptions } from './threads/options.js';
export { run, type RunOptions, wait } from './threads/bridge.js';
export { shield } from './threads/masks.js';
export { sleep } from './threads/sleep.js';
export { timeout } from './threads/timeout.js';
export type { Op, Result, Sequence, Status, Waitable, Work, WorkResult } from './scheduler/types.js';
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
export { shutdown } from './cluster/index.js';
export * from './blocking/public.js';
export * from './bodies/public.js';
export * from './settings/public.js';
export * from './structure/public.js';
export * from './sync/public.js';

provideLibrary(import.meta.url, self);
