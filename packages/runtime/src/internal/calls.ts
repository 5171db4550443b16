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
export { sendTo } from '../links/links.js';
export { drainLinks, pollLinks } from '../links/polling.js';
export { Kind, linkObserver, type LinkObserver, type MessageHandler, onMessage } from '../links/records.js';
export {
  Call,
  Ending,
  endingOf,
  type ItemReceiver,
  NO_NODE,
  packEnding,
  pendingCall,
  pendingCalls,
  receiveAnswer,
} from '../calls/call.js';
export {
  CallThread,
  heldCalls,
  IncomingCall,
  incomingCall,
  onCall,
  type Performer,
  runningCalls,
  type Target,
} from '../calls/incoming.js';
export { callNode, runOnEveryNode } from '../calls/node-calls.js';
export { callbackLeftQueue, callbackQueued } from '../calls/callback-order.js';
export { carried, carry, packCall, unpackCall, withStoresOf } from '../calls/context.js';
export { NO_MORE, Results, ResultSequence, type Step } from '../calls/sequence.js';
export { internText, readText } from '../memory/shared-text.js';
export { Inbox, Producer, WINDOW_BYTES, WINDOW_ITEMS } from '../calls/stream.js';
