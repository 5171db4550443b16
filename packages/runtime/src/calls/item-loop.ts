// How a `for await` reads a stream. It waits for each `next()` at once, so an item that is at hand can be taken in the
// call and given as a native promise: awaiting that takes one microtask, and any other thenable three.
import { shouldYield } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';
import type { Op, Sequence, Waitable } from '../core/work.js';
import { type Results, ResultSequence, type Step } from './sequence.js';

interface Items<T> extends Results<T> {
  /** The next item, if it can be had with no wait and no error. */
  takeReady(reader: Task): Step<T> | null;
}

const STEP = Symbol('step');
type Taken<T> = Waitable<Step<T>> & { [STEP]: Step<T> };

// oxlint-disable-next-line require-yield -- there is nothing to wait for
function* giveStep<T>(this: Taken<T>): Op<Step<T>> {
  return this[STEP];
}

export class ItemSequence<T> extends ResultSequence<T> {
  constructor(override readonly results: Items<T>) {
    super(results);
  }

  override [Symbol.asyncIterator](): Sequence<T> {
    this.isInLoop = true;
    return new ItemLoop(this);
  }
}

class ItemLoop<T> implements Sequence<T> {
  constructor(private readonly sequence: ItemSequence<T>) {}

  next(): Waitable<Step<T>> {
    const { sequence } = this;
    const task = currentTask();
    if (task.alerted || task.inherited.simulation !== null) return sequence.next();
    if (shouldYield(task)) {
      // So that the Wait's own safepoint reads the clock too, and gives way.
      scheduler.fuel = 0;
      return sequence.next();
    }
    const step = sequence.results.takeReady(task);
    if (step === null) return sequence.next();
    const taken = Promise.resolve(step) as Taken<T>;
    taken[STEP] = step;
    taken[Symbol.iterator] = giveStep;
    return taken;
  }

  return(): Waitable<Step<T>> {
    return this.sequence.return();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}
