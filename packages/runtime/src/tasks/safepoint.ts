import { now } from '../clock.js';
import { pendingCancellation, takeInterrupt } from '../core/interrupts.js';
import { hasQueuedWork, shouldYieldNow } from '../core/loop.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import type { Waitable } from '../core/work.js';
import { invalidType, show } from '../errors.js';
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

/** How long a strip of turns should take: far below a slice, and far above a reading of the clock. */
const STRIP_MS = 0.05;
const GROWTH = 4;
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

/** How long the scheduler may go without running before a loop looks for its own cancellation. */
const UNATTENDED_MS = 2;
/** A prime, so that loops which take turns each get to end a strip. */
const LONGEST_ASYNC_STRIP = 61;
/** A look may read a whole ring, so the pause after it is this many times as long, up to a limit. */
const PAUSE_PER_LOOK = 20;
const LONGEST_PAUSE_MS = 20;

const asyncLoops = { strip: 1, turnsLeft: 1, stripStart: 0.5, nextLookAt: 0.5 };

/**
 * A loop that awaits only settled promises never lets the event loop turn, so no kill or timeout would reach it. It takes in
 * nothing else, since the node is still held.
 */
function endAsyncStrip(task: Task): void {
  const time = now();
  const isQuick = time - asyncLoops.stripStart < STRIP_MS;
  asyncLoops.turnsLeft = asyncLoops.strip = isQuick ? Math.min(asyncLoops.strip * GROWTH, LONGEST_ASYNC_STRIP) : 1;
  asyncLoops.stripStart = time;
  if (time < scheduler.now + UNATTENDED_MS || time < asyncLoops.nextLookAt) return;
  for (let each: Task | null = task; each !== null; each = each.parent) each.lookForCancellation();
  asyncLoops.nextLookAt = time + Math.min((now() - time) * PAUSE_PER_LOOK, LONGEST_PAUSE_MS);
}

/** At each of its turns. It has just awaited something, which counts as blocking. */
function turn(): void {
  const task = interruptible();
  if (task?.inherited.simulation === null && --asyncLoops.turnsLeft === 0) endAsyncStrip(task);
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
  turn: () => (turn(), other.turn?.()),
});
