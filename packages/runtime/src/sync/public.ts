export { Queue } from './queue.js';
export { SizedQueue } from './sized-queue.js';
