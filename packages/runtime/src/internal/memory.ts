// All that other packages may use of memory/, apart from cells.
export * as nodes from '../memory/nodes.js';
export { Counted, countUp, releaseOrphansBy, strikeOff, subjectOf } from '../memory/ledger.js';
export {
  isAlive,
  isMainNode,
  isNativeThread,
  liveNodes,
  liveWorkers,
  MAIN_NODE,
  nodeBase,
  nodeFloats,
  type NodeLoss,
  nodeWords,
  selfBase,
  selfNode,
  slotOf,
  Stage,
} from '../memory/nodes.js';
export { bootData, isTaken, region } from '../memory/regions.js';
export { withoutLeaking, withoutTermination } from '../memory/termination.js';
