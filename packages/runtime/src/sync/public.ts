export { Queue } from './queue.js';
export { SizedQueue } from './sized-queue.js';
export { ConditionVariable, Monitor, type MonitorCondition, Mutex } from './mutex.js';
