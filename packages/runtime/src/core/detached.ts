import { invalidType, show } from '../errors.js';
import { outsideAnyTask } from './state.js';
import { Wait } from './wait.js';

const ignore = (): void => {};

/** Runs `fn` now as the worker's own code: no thread or Ractor owns what it opens or starts, and none cancels it. */
export function detached<T>(fn: () => T): T {
  if (typeof fn !== 'function') throw invalidType(`detached() takes a function, not ${show(fn)}`);
  return outsideAnyTask(() => {
    const result = fn();
    // The first waiter of a wait can cancel it. Later ones only follow.
    if (result instanceof Wait) void result.then(ignore, ignore);
    return result;
  });
}
