// All that other packages may use of core/'s waits.
export { selectable, type Selectable, WaitList } from '../core/wait-list.js';
export { type Pending, PENDING, Wait, Waiter, WaitState } from '../core/wait.js';
export {
  checkBody,
  checkWork,
  isGenerator,
  type Op,
  type Result,
  type Sequence,
  type Status,
  type Suspension,
  type Waitable,
  type Work,
} from '../core/work.js';
