export { blocking } from './blocking.js';
export { withGvl } from './gvl/with-gvl.js';
export { type PostponedJob, postponedJob } from './jobs/postponed-job.js';
export { SharedConditionVariable } from './locks/shared-condition.js';
export { SharedMutex } from './locks/shared-mutex.js';
