// Node's timers, whatever a test runner has done to them. Those found at import are kept, unless they were fakes then.
import timers from 'node:timers';
import { MessageChannel, type MessagePort } from 'node:worker_threads';

export interface RealTimer {
  ref(): this;
  unref(): this;
}

/** Node fires a timer with a longer delay at once. */
export const LONGEST_TIMER_MS = 2 ** 31 - 1;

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

  constructor(
    private readonly callback: () => void,
    ms: number,
  ) {
    this.hold(true);
    this.arm(ms);
  }

  /** Takes the place of the wait before it, which ends with 'ok'. */
  protected arm(ms: number): void {
    Atomics.notify(this.word, 0);
    void Promise.resolve(Atomics.waitAsync(this.word, 0, 0, ms).value).then((how) => {
      if (how === 'ok' || this.isOver) return;
      this.clear();
      this.callback();
    });
  }

  /** Says whether that has changed anything. */
  protected hold(on: boolean): boolean {
    if (on === this.isReferenced || this.isOver) return false;
    this.isReferenced = on;
    referenced += on ? 1 : -1;
    keeper ??= new MessageChannel().port1.on('message', () => {});
    if (referenced > 0) keeper.ref();
    else keeper.unref();
    return true;
  }

  ref(): this {
    this.hold(true);
    return this;
  }

  unref(): this {
    this.hold(false);
    return this;
  }

  clear(): void {
    this.hold(false);
    this.isOver = true;
    Atomics.notify(this.word, 0);
  }
}

const SOON_MS = 0.001;
const AFTER_THE_LOOP_MS = 20;

/** Each stand-in that fires gives the loop one more turn, so an unreferenced one must not be due in that turn. */
class ImmediateStandIn extends StandIn {
  constructor(callback: () => void) {
    super(callback, SOON_MS);
  }

  override ref(): this {
    if (this.hold(true)) this.arm(SOON_MS);
    return this;
  }

  override unref(): this {
    if (this.hold(false)) this.arm(AFTER_THE_LOOP_MS);
    return this;
  }
}

/** The function that `find` gives, as soon as that is no fake; until then, `standIn`. */
function real<F extends Function>(find: () => Function, standIn: F): F {
  let found = find();
  if (!isFake(found)) return found as F;
  const late = (...args: unknown[]): unknown => (isFake(found) && isFake((found = find())) ? standIn : found)(...args);
  return late as unknown as F;
}

export const setTimeout = real(
  () => timers.setTimeout,
  <A extends unknown[]>(callback: Callback<A>, ms: number, ...args: A): RealTimer =>
    new StandIn(() => callback(...args), Math.max(ms, 1)),
);

export const setImmediate = real(
  () => timers.setImmediate,
  <A extends unknown[]>(callback: Callback<A>, ...args: A): RealTimer => new ImmediateStandIn(() => callback(...args)),
);

export const nextTick = real(
  () => process.nextTick,
  <A extends unknown[]>(callback: Callback<A>, ...args: A): void => void setImmediate(callback, ...args),
);

/** An immediate, which has no `close`, is left to run. */
export function clearTimeout(timer: RealTimer | null | undefined): void {
  if (timer instanceof StandIn) timer.clear();
  else (timer as NodeJS.Timeout | null | undefined)?.close?.();
}
