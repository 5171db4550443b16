// A shared condition at an offset in any Int32Array. To wait: `listen`, `park` a Place, check again, and `leave` it.
export { listen } from './news.js';
export { Place } from './parking/queue.js';

// For the Ractors' side of a native thread.
export { caller as blockingCaller } from './gvl/with-gvl.js';
