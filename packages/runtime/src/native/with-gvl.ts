import { types } from 'node:util';
import { invalidType, show } from '../arguments.js';
import { currentTask } from '../core/context.js';
import type { ThreadGroup } from '../core/group.js';
import { letGo, waitAndTake } from '../core/gvl-protocol.js';
import { ThreadError } from '../errors.js';

/** On a native thread: the threads of the call in progress, and the cell of the Ractor that made it. */
export const blockingCaller = { group: null as ThreadGroup | null, cell: 0 };

let isHeld = false;

/** Inside `blocking()`: runs `fn` while no generator thread of the calling Ractor runs, nor any other `withGvl`. */
export function withGvl<T>(fn: () => T): T {
  if (typeof fn !== 'function') throw invalidType(`withGvl() takes a function, not ${show(fn)}`);
  if (currentTask().thread.group !== blockingCaller.group) {
    throw new ThreadError(
      'withGvl() works only inside a blocking() call that is still running; a generator thread already holds its ' +
        "Ractor's GVL, so call the function directly",
    );
  }
  if (types.isAsyncFunction(fn) || types.isGeneratorFunction(fn)) {
    throw invalidType(
      'withGvl() holds the GVL only until its function returns: to wait under a lock, use a SharedMutex',
    );
  }
  if (isHeld) return fn();
  waitAndTake(blockingCaller.cell);
  isHeld = true;
  try {
    return fn();
  } finally {
    isHeld = false;
    letGo(blockingCaller.cell);
  }
}
