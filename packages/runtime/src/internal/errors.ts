// All that other packages may use of errors and argument checks.
export {
  brand,
  Cancelled,
  checkDuration,
  checkOptions,
  checkSignal,
  ClosedError,
  invalidType,
  KilledError,
  MovedError,
  outOfRange,
  PoolFullError,
  PortFullError,
  RactorError,
  show,
  ThreadError,
  WorkerLostError,
} from '../errors.js';
