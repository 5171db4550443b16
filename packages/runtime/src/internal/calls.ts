// All that other packages may use of links/ and calls/.
export {
  cellHooks,
  ownerOfCell,
  referencesTo,
  releaseCell,
  releaseSpareReference,
  retainCell,
  subjectsOfCell,
} from '../links/cell-references.js';
export { drainLinks, pollLinks, sendTo } from '../links/links.js';
export { Kind, linkObserver, type LinkObserver, type MessageHandler, onMessage } from '../links/records.js';
export { Call, CALL_IDS, Ending, endingOf, NO_NODE, packEnding, pendingCall } from '../calls/call.js';
export { CallThread, IncomingCall, onCall, type Performer, runningCalls, type Target } from '../calls/incoming.js';
export { callNode, runOnEveryNode } from '../calls/node-calls.js';
export { callbackLeftQueue, callbackQueued } from '../calls/callback-order.js';
export { carried, packCall, unpackCall, withStoresOf } from '../calls/context.js';
export { NO_MORE, Results, ResultSequence, type Step } from '../calls/sequence.js';
export { Inbox } from '../calls/stream.js';
