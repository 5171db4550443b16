// What loops call once the loader has given them safepoints.
import { invalidType, show } from '../arguments.js';
import { shield } from '../threads/masks.js';
import { checkpoint } from '../threads/pass.js';
import { cpu } from './cpu.js';
import { pendingCancellation } from './interrupts.js';
import { shouldYieldNow } from './scheduler.js';
import type { Waitable } from './types.js';

/** How long a strip of turns should take: far below a slice, and far above a reading of the clock. */
const STRIP_MS = 0.05;
const GROWTH = 4;
/** A simulation must not depend on the real clock, so there a loop stops after a strip of this length. */
const SIMULATED_STRIP = 64;

/** At the end of a strip of turns: the length of the next, or 0 if the loop must stop first. */
function poll(strip: number, longest: number): number {
  const task = cpu.running;
  if (task === null) return longest;
  if (task.inherited.simulation !== null) return strip < SIMULATED_STRIP ? strip * GROWTH : 0;
  const before = cpu.now;
  if (shouldYieldNow()) return 0;
  const fitting = (strip * STRIP_MS) / (cpu.now - before);
  return Math.max(1, Math.min(fitting, strip * GROWTH, longest)) | 0;
}

/** Cancellation is sticky, but it must not cut short the loops of the cleanup that it set off. */
function stopInCleanup(): Waitable<void> {
  const delivered = cpu.running !== null && (pendingCancellation(cpu.running, false)?.deliveries ?? 0) > 0;
  return delivered ? shield(checkpoint()) : checkpoint();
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

export const safepoints = { poll, same, stop: checkpoint, stopInCleanup, iterate, checkStep, finish, abandon };
