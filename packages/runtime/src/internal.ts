// All that other packages may use of this one, as '#runtime', lowest layer first. Users never see it.
export * as cells from './memory/cells.js';
export * as nodes from './memory/nodes.js';
export { checkDuration, checkOptions, checkSignal, invalidType, outOfRange, show } from './arguments.js';
export { boot } from './boot.js';
export { clockOffset, coarseAge, coarseTime, now } from './clock.js';
export {
  brand,
  Cancelled,
  ClosedError,
  KilledError,
  MovedError,
  PoolFullError,
  PortFullError,
  RactorError,
  ThreadError,
  WorkerLostError,
} from './errors.js';
export { addInventory, inventories, type Inventory, type InventoryItem } from './inventory.js';
export { allocateCell, cellsEnd, freeCell } from './memory/cell-pool.js';
export {
  CAPACITY,
  CELL_OWNER,
  CELL_WORDS,
  CellFlag,
  cellFloats,
  cellWords,
  FIRST_CELL,
  FLAGS,
  flagsOf,
  GENERATION,
  GVL_OWNER,
  ID,
  MAIN_CELL,
  MESSAGES,
  PLACE,
  QUEUED,
  readCellName,
  setFlags,
  SPAWNED_AT,
  WORKER,
  writeCellName,
} from './memory/cells.js';
export { Counted, countUp, releaseOrphansBy, strikeOff, subjectOf } from './memory/ledger.js';
export {
  BUSY_SINCE,
  HEARTBEAT,
  isAlive,
  isMainNode,
  isNativeThread,
  LAST_RACTOR,
  liveNodes,
  liveWorkers,
  LOAD,
  MAIN_NODE,
  nodeBase,
  nodeFloats,
  type NodeLoss,
  nodeWords,
  RUNNING_SINCE,
  selfBase,
  selfNode,
  slotOf,
  SPAWNED,
  Stage,
  STEALS,
  STUCK,
} from './memory/nodes.js';
export { bootData, region } from './memory/regions.js';
export { withoutLeaking, withoutTermination } from './memory/termination.js';
export { flushOutput } from './output/lines.js';
export { identifyWritersBy, warn } from './output/streams.js';
export { usableCpus } from './settings/cpus.js';
export { settings } from './settings/values.js';
export { backtraceHere, backtraceOf, formatFrame, type Frame } from './core/backtrace.js';
export { currentContext, currentTask, emptyContext, inEmptyContext, originTask } from './core/context.js';
export { workersAnchor } from './core/doorbell.js';
export { Fifo } from './core/fifo.js';
export { GreenThread, liveGroups } from './core/green-thread.js';
export { ThreadGroup } from './core/group.js';
export { readClock } from './core/heartbeat.js';
export { type Inherited, NOTHING_INHERITED } from './core/inherited.js';
export { Cancellation, taskTree } from './core/interrupts.js';
export { killAll } from './core/join.js';
export {
  holdProcess,
  releaseProcess,
  requestTick,
  type Runnable,
  runQueue,
  schedule,
  shouldYield,
} from './core/loop.js';
export { scheduler } from './core/state.js';
export { Subtask, Task } from './core/task.js';
export { type Observer, READY, RUNNING, type ThreadEventType } from './core/thread-states.js';
export { type Timer, timers } from './core/timers.js';
export {
  type Op,
  type Result,
  type Sequence,
  type Status,
  type Suspension,
  type Waitable,
  type Work,
} from './core/types.js';
export { selectable, type Selectable, WaitList } from './core/wait-list.js';
export { type Pending, PENDING, Wait, Waiter, WaitState } from './core/wait.js';
export { checkBody, checkWork, isGenerator } from './core/work.js';
export { wait } from './tasks/bridge.js';
export { shield } from './tasks/masks.js';
export { NestedWait } from './tasks/nested.js';
export { checkName, onAbort } from './tasks/options.js';
export { sleep } from './tasks/sleep.js';
export { Thread } from './tasks/thread.js';
export { Signals } from './sync/condition.js';
export { Hold } from './sync/hold.js';
export { Lock } from './sync/lock.js';
export { ItemQueue } from './sync/queue.js';
export { SourceSequence, Take } from './sync/take.js';
export { type BodyRef, describeBody } from './bodies/describe.js';
export { type Entry } from './bodies/entry.js';
export { provideLibrary } from './bodies/library.js';
export { type KnownModules, type LiftedFile, type ModuleTable, type Part } from './bodies/lifted/format.js';
export { REGISTERED } from './bodies/lifted/imports.js';
export { loadBody } from './bodies/load.js';
export { describeProvided, provideFunctions } from './bodies/provided.js';
export { registerClass } from './codec/classes.js';
export { registerErrorClass } from './codec/error-values.js';
export { type Packet } from './codec/format.js';
export { move } from './codec/move.js';
export { discard, duplicate, hasTrailer, keep, retain, subjectsIn } from './codec/ownership.js';
export { pack, PackAs, packError } from './codec/pack.js';
export { registerSendable, type Sendable } from './codec/sendables.js';
export { isShareable, makeShareable } from './codec/shareable.js';
export { copyValue, mustUnpackLate, type Undo, undoImports, unpack } from './codec/unpack.js';
export {
  cellHooks,
  ownerOfCell,
  referencesTo,
  releaseCell,
  releaseSpareReference,
  retainCell,
  subjectsOfCell,
} from './links/cell-references.js';
export { drainLinks, pollLinks, sendTo } from './links/links.js';
export { Kind, linkObserver, type LinkObserver, type MessageHandler, onMessage } from './links/records.js';
export { Call, NO_NODE } from './calls/call.js';
export { Ending, endingOf, packEnding } from './calls/ending.js';
export { CallThread, IncomingCall, onCall, type Performer, type Target } from './calls/incoming.js';
export { callNode, runOnEveryNode } from './calls/node-calls.js';
export {
  isDedicated,
  needSharedWorker,
  onNodeLost,
  sharedWorker,
  stageOf,
  startDedicatedWorker,
  workerNumberOf,
} from './workers/membership.js';
export { lastCallHooks } from './workers/node-threads.js';
export { onShutdown } from './workers/shutdown.js';
export { setWorkerFile, supervised } from './workers/supervisor.js';
export { watchdogHooks } from './workers/watchdog.js';
export { runWorker } from './workers/worker-life.js';
export { QueueEntry, wakeAll } from './shared/parking-queue.js';
export { SharedLock } from './shared/shared-mutex.js';
export { listen } from './shared/wake-reasons.js';
export { blockingCaller } from './native/with-gvl.js';
