// All that other packages may use of core/'s tasks and threads.
export { backtraceHere, backtraceOf, formatFrame, type Frame } from '../core/backtrace.js';
export { GreenThread, liveGroups } from '../core/green-thread.js';
export { ThreadGroup } from '../core/group.js';
export { Cancellation, taskTree } from '../core/interrupts.js';
export { killAll } from '../core/join.js';
export { Subtask, Task } from '../core/task.js';
export { AMBIENT, type Observer, READY, RUNNING, type ThreadEventType } from '../core/thread-states.js';
