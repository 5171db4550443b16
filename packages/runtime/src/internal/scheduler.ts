// All that other packages may use of core/'s loop.
export { ringDoorbell, workersAnchor } from '../core/doorbell.js';
export { Fifo } from '../core/fifo.js';
export { holdHooks, patience, readClock, showWhoRuns, watchHolds } from '../core/heartbeat.js';
export {
  holdProcess,
  releaseProcess,
  requestTick,
  type Runnable,
  runQueue,
  schedule,
  shouldYield,
} from '../core/loop.js';
export {
  currentContext,
  currentTask,
  emptyContext,
  inEmptyContext,
  originBody,
  originTask,
  trackContext,
} from '../core/context.js';
export { type Inherited, NOTHING_INHERITED, scheduler } from '../core/state.js';
export { type Timer, timers } from '../core/timers.js';
export { catchMail, skipSpin } from '../links/polling.js';
export { spinning } from '../links/spin.js';
