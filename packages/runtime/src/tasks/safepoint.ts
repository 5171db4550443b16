import { pendingCancellation, takeInterrupt } from '../core/interrupts.js';
import { hasQueuedWork, shouldYieldNow } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import type { Waitable } from '../core/work.js';
import { invalidType, show } from '../errors.js';
import { countTurn, GROWTH, STRIP_MS } from './held-loops.js';
import { shield } from './nested.js';

/** A safepoint and nothing more. */
class Checkpoint extends Wait<void> {
  protected attempt(): void | Pending {}

  override get blocks(): boolean {
    return false;
  }

  describe(): string {
    return 'its next turn';
  }
}

class Pass extends Checkpoint {
  protected override attempt(): void | Pending {
    const { task } = this;
    if (this.wasWoken) return;
    const isGenerator = scheduler.running === task && task.generator !== null;
    const othersWait = hasQueuedWork() || scheduler.promisesDue;
    if (isGenerator && !othersWait && task.thread.group.readyCount === 0 && task.inherited.simulation === null) return;
    if (othersWait) scheduler.turnOver = true;
    this.wake();
    return PENDING;
  }
}

/** Delivers an interrupt, and gives up the worker only if the slice or the burst is over. */
export function checkpoint(): Waitable<void> {
  return new Checkpoint();
}

export function pass(): Waitable<void> {
  return new Pass();
}

// What loops call once the loader has given them safepoints.

/** A simulation must not depend on the real clock, so there a loop stops after a strip of this length. */
const SIMULATED_STRIP = 64;

/** At the end of a strip of turns: the length of the next, or 0 if the loop must stop first. */
function poll(strip: number, longest: number): number {
  const task = scheduler.running;
  if (task === null) return longest;
  if (task.inherited.simulation !== null) return strip < SIMULATED_STRIP ? strip * GROWTH : 0;
  const before = scheduler.now;
  if (shouldYieldNow()) return 0;
  const fitting = (strip * STRIP_MS) / (scheduler.now - before);
  return Math.max(1, Math.min(fitting, strip * GROWTH, longest)) | 0;
}

/** Cancellation is sticky, but it must not cut short the loops of the cleanup that it set off. */
function stopInCleanup(): Waitable<void> {
  const delivered = scheduler.running !== null && (pendingCancellation(scheduler.running, false)?.deliveries ?? 0) > 0;
  return delivered ? shield(checkpoint()) : checkpoint();
}

// What the loops of async code call.

/** Where its interrupts would be. A call that has no thread yet has none, and must not be given a thread for this. */
function interruptible(): Task | null {
  return scheduler.running === null && scheduler.threadless !== null ? scheduler.threadless.thread : currentTask();
}

/** Before such a loop: whether it is cleanup, since a kill or timeout has been thrown, or has come before its handler. */
function isCleanup(isInHandler = false): boolean {
  const task = interruptible();
  const cancellation = task?.alerted ? pendingCancellation(task, true) : null;
  return cancellation !== null && (isInHandler || cancellation.wasThrown);
}

/** At each of its turns. It has just awaited something, which counts as blocking. */
function turn(isInHandler = false): void {
  const task = interruptible();
  // A cancellation that a handler's loop found might have come before the handler.
  if (!isInHandler && task?.inherited.simulation === null) countTurn(task);
  const interrupt = task?.alerted ? takeInterrupt(task, true) : null;
  if (interrupt !== null) throw interrupt.reason;
}

const arrayValues = Array.prototype[Symbol.iterator];
const arrayIteratorPrototype = Object.getPrototypeOf([].values());
const arrayNext: unknown = arrayIteratorPrototype.next;
const typedArrayValues = Uint8Array.prototype[Symbol.iterator];

/** The iterator for a `for…of`, or undefined if an index gives the same items. */
function iterate(source: Iterable<unknown>): Iterator<unknown> | undefined {
  const method: unknown = source?.[Symbol.iterator];
  if (typeof method !== 'function') throw invalidType(`${show(source)} is not iterable`);
  const indexed = method === arrayValues ? Array.isArray(source) : method === typedArrayValues;
  return indexed && arrayIteratorPrototype.next === arrayNext ? undefined : checkStep(method.call(source));
}

function checkStep<T>(result: T): T {
  if (typeof result === 'object' ? result !== null : typeof result === 'function') return result;
  throw new TypeError(`Iterator result ${show(result)} is not an object`);
}

/** Closes an iterator that the loop left early. */
function finish(iterator: Iterator<unknown>): void {
  const method = iterator.return;
  if (method !== undefined && method !== null) checkStep(method.call(iterator));
}

/** Closes an iterator that the loop left by an error. */
function abandon(iterator: Iterator<unknown>): void {
  try {
    finish(iterator);
  } catch {
    // As in for…of, the loop's own error is the one that counts.
  }
}

const same = (value: unknown) => value;

export const safepoints = {
  poll,
  same,
  stop: checkpoint,
  stopInCleanup,
  iterate,
  checkStep,
  finish,
  abandon,
  isCleanup,
  turn,
};

export type Safepoints = typeof safepoints;

/** Those that ask a scheduler, for a thread on which another copy of the library has one too. */
export const besideCopy = (other: Safepoints): Partial<Safepoints> => ({
  poll: (strip, longest) => (scheduler.running === null ? other.poll : poll)(strip, longest),
  stop: () => (scheduler.running === null ? other.stop : checkpoint)(),
  stopInCleanup: () => (scheduler.running === null ? other.stopInCleanup : stopInCleanup)(),
  isCleanup: (isInHandler) => isCleanup(isInHandler) || other.isCleanup?.(isInHandler),
  turn: (isInHandler) => (turn(isInHandler), other.turn?.(isInHandler)),
});
