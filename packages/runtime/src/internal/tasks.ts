// All that other packages may use of tasks/ and sync/.
export { NestedWait, shield } from '../tasks/nested.js';
export { checkName, onAbort, Thread, wait } from '../tasks/thread.js';
export { sleep } from '../tasks/time.js';
export { Hold, Lock } from '../sync/lock.js';
export { Signals } from '../sync/mutex.js';
export { ItemQueue } from '../sync/queue.js';
export { SourceSequence, Take, WaitUntil } from '../sync/take.js';
