// Node's timers, whatever a test runner has done to them. Those found at import are kept, unless they were fakes then.
import timers from 'node:timers';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

export interface RealTimer {
  ref(): this;
  unref(): this;
}

type Callback<A extends unknown[]> = (...args: A) => void;

/** Sinon's fakes, which vitest and Jest use, have a clock. Those of node:test are bound methods. */
const isFake = (fn: Function): boolean => 'clock' in fn || '_isMockFunction' in fn || fn.name.startsWith('bound ');

let keeper: MessagePort | undefined;
let referenced = 0;

/** A timer made of what no fake replaces, for as long as Node's own are out of reach. */
class StandIn implements RealTimer {
  private readonly word = new Int32Array(new SharedArrayBuffer(4));
  private isReferenced = false;
  private isOver = false;

  constructor(callback: () => void, ms: number) {
    this.ref();
    void Promise.resolve(Atomics.waitAsync(this.word, 0, 0, ms).value).then(() => {
      if (this.isOver) return;
      this.clear();
      callback();
    });
  }

  ref(): this {
    if (this.isReferenced || this.isOver) return this;
    this.isReferenced = true;
    if (referenced++ === 0) (keeper ??= new MessageChannel().port1.on('message', () => {})).ref();
    return this;
  }

  unref(): this {
    if (this.isReferenced && --referenced === 0) keeper?.unref();
    this.isReferenced = false;
    return this;
  }

  clear(): void {
    this.unref().isOver = true;
    Atomics.notify(this.word, 0);
  }
}

/** The function that `find` gives, as soon as that is no fake; until then, `standIn`. */
function real<F extends Function>(find: () => Function, standIn: F): F {
  let found = find();
  if (!isFake(found)) return found as F;
  const late = (...args: unknown[]): unknown => (isFake(found) && isFake((found = find())) ? standIn : found)(...args);
  return late as unknown as F;
}

const SOON_MS = 0.001;

export const setTimeout = real(
  () => timers.setTimeout,
  <A extends unknown[]>(callback: Callback<A>, ms: number, ...args: A): RealTimer =>
    new StandIn(() => callback(...args), Math.max(ms, 1)),
);

export const setImmediate = real(
  () => timers.setImmediate,
  <A extends unknown[]>(callback: Callback<A>, ...args: A): RealTimer => new StandIn(() => callback(...args), SOON_MS),
);

export const nextTick = real(
  () => process.nextTick,
  <A extends unknown[]>(callback: Callback<A>, ...args: A): void => void setImmediate(callback, ...args),
);

/** Node runs a stand-in that is due even when the loop has ended, so this one must not be due yet. */
const AFTER_THE_LOOP_MS = 20;

/** Calls `callback` soon, but only if something else keeps the event loop going. */
export function ifLoopGoesOn(callback: () => void): RealTimer {
  const immediate = setImmediate(callback);
  if (!(immediate instanceof StandIn)) return immediate.unref();
  immediate.clear();
  return new StandIn(callback, AFTER_THE_LOOP_MS).unref();
}

/** For a timer from `setTimeout`. */
export function clearTimeout(timer: RealTimer | null | undefined): void {
  if (timer instanceof StandIn) timer.clear();
  else (timer as NodeJS.Timeout | null | undefined)?.close();
}
