import type { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import { ThreadError } from '../errors.js';
import { warn } from '../output/index.js';
import type { GreenThread } from '../threads/green-thread.js';
import type { Awaiter } from './awaiter.js';
import { captureContext, trackAsyncContext } from './context.js';
import { cpu, FULL_FUEL } from './cpu.js';
import type { Inherited } from './inherited.js';
import { alert, type Cancellation, pendingCancellation } from './interrupts.js';
import { abortFor, isCausedBy } from './signals.js';
import type { Op } from './types.js';
import { SUSPENSION, Wait } from './wait.js';
import { dropWork, isGenerator, isGeneratorFunction, isThenable, strayYield } from './work.js';

export * from './inherited.js';

const MAX_NESTED_ENDS = 100;
let nestedEnds = 0;

const ALERTED = 1;
const QUEUED = 2;
/** Its waiter has been released. */
const ENDED = 4;
/** Its code has stopped for good. */
const SETTLED = 8;
const ASYNC = 16;
const ABANDON_DUE = 32;
const AWAITED = 64;
const THREAD_CODE = 128;
const WATCHED = 256;

const settleListeners = new WeakMap<Task, (() => void)[]>();

/** One piece of work being run: a generator, a promise or a single wait. The unit that interrupts are aimed at. */
export abstract class Task {
  thread: GreenThread;
  readonly parent: Task | null;
  inherited: Inherited;
  readonly context: AsyncResource;
  private taskFlags = 0;
  /** The work and its arguments, until the first step. */
  private work: unknown;
  private args: readonly unknown[] | null;
  generator: Op<unknown> | null = null;
  /** The wait that the generator is suspended in, or that is the whole of the work. */
  parkedOn: Wait<unknown> | null = null;
  /** The newest of the waits that its async code is in. */
  awaiters: Awaiter | null = null;
  cancellation: Cancellation | null = null;
  private controller: AbortController | null = null;
  nextReady: Task | null = null;
  fuelCost = FULL_FUEL;
  wokenInEpoch = 0;

  /** `caller` is the wait that a child runs for. `origin` is the async context to run in, if not the current one. */
  constructor(
    caller: Wait<unknown> | null,
    inherited: Inherited,
    work: unknown,
    args: readonly unknown[] | null,
    origin?: AsyncResource,
  ) {
    const parent = caller === null ? null : caller.task;
    this.thread = parent === null ? (this as unknown as GreenThread) : parent.thread;
    this.parent = parent;
    this.inherited = inherited;
    this.work = work;
    this.args = args;
    if (parent !== null) {
      const isThreadCode = parent.generator !== null || parent.isThreadCode;
      this.taskFlags = (parent.taskFlags & ALERTED) | (caller?.isAwaited ? AWAITED : isThreadCode ? THREAD_CODE : 0);
    }
    if (typeof work === 'function' && !isGeneratorFunction(work)) trackAsyncContext();
    this.context = captureContext(this, origin);
  }

  /** The work is over as far as its waiter is concerned. */
  protected abstract onEnd(succeeded: boolean, outcome: unknown): void;

  /** Its code has stopped for good. Before `onEnd`, unless an async body was abandoned. */
  protected onSettle(): void {}

  /** Whether interrupts from above stop here. */
  get isShield(): boolean {
    return false;
  }

  /** Whether `thread.signal` is this task's own inside it. */
  get hasOwnSignal(): boolean {
    return true;
  }

  /** Whether it runs beside its siblings, as a part of `all` or `race` does. */
  get isBranch(): boolean {
    return false;
  }

  /** Whether async code started it. One async body may be running any number of such tasks at once. */
  get isAwaited(): boolean {
    return (this.taskFlags & AWAITED) !== 0;
  }

  /** Whether it is a child that a generator is parked on, however many single waits lie between. */
  get isThreadCode(): boolean {
    return (this.taskFlags & THREAD_CODE) !== 0;
  }

  /** Whether its work has turned out to be a promise. */
  get isAsync(): boolean {
    return (this.taskFlags & ASYNC) !== 0;
  }

  /** Whether an interrupt may be pending. It is the only test on the hot path. */
  get alerted(): boolean {
    return (this.taskFlags & ALERTED) !== 0;
  }

  set alerted(value: true) {
    if (value) this.taskFlags |= ALERTED;
  }

  get settled(): boolean {
    return (this.taskFlags & SETTLED) !== 0;
  }

  get isRunaway(): boolean {
    return (this.taskFlags & ALERTED) !== 0 && pendingCancellation(this, true)?.isSwallowed === true;
  }

  /** Aborts when the task is cancelled or ends. */
  get ownSignal(): AbortSignal {
    if (this.controller === null) {
      this.controller = new AbortController();
      if (this.taskFlags & ENDED || pendingCancellation(this, true)) this.abortSignal();
    }
    return this.controller.signal;
  }

  /** The waits that it is in, oldest first. */
  waits(): Wait<unknown>[] {
    const waits: Wait<unknown>[] = [];
    for (let awaiter = this.awaiters; awaiter !== null; awaiter = awaiter.older) waits.push(awaiter.wait);
    if (this.parkedOn !== null) waits.push(this.parkedOn);
    return waits.reverse();
  }

  /** Calls `listener` once its code has stopped for good. It must not have stopped yet. */
  whenSettled(listener: () => void): void {
    this.taskFlags |= WATCHED;
    settleListeners.set(this, [...(settleListeners.get(this) ?? []), listener]);
  }

  cancel(cancellation: Cancellation): void {
    if (this.cancellation !== null || this.taskFlags & ENDED) return;
    this.cancellation = cancellation;
    alert(this);
  }

  /** Queues it to be run under its Ractor's GVL. */
  ready(): void {
    if (this.taskFlags & (QUEUED | SETTLED)) return;
    this.taskFlags |= QUEUED;
    this.thread.group.enqueue(this);
  }

  markQueued(): void {
    this.taskFlags |= QUEUED;
  }

  /** Runs it until it waits or ends. */
  run(): void {
    const outer = cpu.running;
    this.taskFlags &= ~QUEUED;
    cpu.running = this;
    try {
      this.context.runInAsyncScope(this.step, this);
    } finally {
      cpu.running = outer;
    }
  }

  /** Gives a child its first step, while no wait of this task leads to it yet. */
  runNested(child: Task): void {
    child.run();
    // An interrupt that the child's own code set off could not find it.
    if (this.alerted && !child.settled) alert(child);
  }

  /** Whether the generator is parked only because its time is up. */
  private get isPreempted(): boolean {
    return this.parkedOn !== null && this.parkedOn.isSettled && !(this.taskFlags & (QUEUED | SETTLED));
  }

  private step(): void {
    const { parkedOn } = this;
    if (this.generator === null) {
      if (parkedOn !== null) return parkedOn.isSettled ? parkedOn.deliverTo(this) : parkedOn.resume();
      if (!this.launch()) return;
    }
    if (parkedOn !== null) {
      // Counts as queued, so that the wait does not queue it again as it settles.
      this.taskFlags |= QUEUED;
      parkedOn.resume();
      this.taskFlags &= ~QUEUED;
      if (!parkedOn.isSettled) return parkedOn.isWakeDue ? this.ready() : undefined;
      if (this.isRunaway) return void this.endRunaway();
    }
    const generator = this.generator as Op<unknown>;
    let result: IteratorResult<unknown, unknown>;
    try {
      result = generator.next();
      while (!result.done && result.value !== SUSPENSION) result = generator.throw(strayYield(result.value));
    } catch (error) {
      return this.end(false, error);
    }
    if (result.done) this.end(true, result.value);
    else if (this.isPreempted) this.thread.group.requeue(this);
  }

  /** Starts the work, and says whether it is a generator that can take its first step right now. */
  private launch(): boolean {
    let { work } = this;
    const { args } = this;
    this.work = this.args = null;
    if (this.cancellation !== null && pendingCancellation(this, false) !== null && !(work instanceof Wait)) {
      dropWork(work, this.cancellation.reason);
      this.end(false, this.cancellation.reason);
      return false;
    }
    if (typeof work === 'function') {
      try {
        work = args === null ? work() : work(...args);
      } catch (error) {
        this.end(false, error);
        return false;
      }
    }
    if (typeof work !== 'object' || work === null) {
      this.end(true, work);
    } else if (isGenerator(work)) {
      this.generator = work;
      if (cpu.group === this.thread.group) return true;
      this.ready();
    } else if (work instanceof Wait) {
      const wait = work.claim(this);
      if (wait.isSettled) wait.deliverTo(this);
      else this.parkedOn = wait;
    } else {
      this.follow(work);
    }
    return false;
  }

  private follow(work: object): void {
    try {
      if (!isThenable(work)) return this.end(true, work);
    } catch (error) {
      return this.end(false, error);
    }
    this.taskFlags |= ASYNC;
    cpu.promisesDue = true;
    Promise.resolve(work).then(
      (value) => this.end(true, value),
      (error) => this.end(false, error),
    );
    if (this.alerted) this.noticeCancellation();
  }

  waitEnded(wait: Wait<unknown>): void {
    if (this.generator === null) return this.endWith(wait);
    // A nested call that returns hands the thread straight back to its caller.
    const returns =
      cpu.running !== null && cpu.running !== this && cpu.running.settled && cpu.running.thread === this.thread;
    if (!returns || cpu.group !== this.thread.group || cpu.continuation !== null || this.taskFlags & QUEUED)
      return this.ready();
    this.taskFlags |= QUEUED;
    cpu.continuation = this;
  }

  /** Ends a task that is one wait: at once, so that `race` can tell, unless such ends already fill the stack. */
  private endWith(wait: Wait<unknown>): void {
    if (this.taskFlags & QUEUED || nestedEnds >= MAX_NESTED_ENDS) return this.ready();
    nestedEnds++;
    try {
      wait.deliverTo(this);
    } finally {
      nestedEnds--;
    }
  }

  end(succeeded: boolean, outcome: unknown): void {
    if (this.taskFlags & SETTLED) return;
    this.taskFlags |= SETTLED;
    if (this.parkedOn !== null && !this.parkedOn.isSettled) this.cancelStrayWait();
    this.generator = this.parkedOn = null;
    this.onSettle();
    if (this.taskFlags & WATCHED) for (const listener of settleListeners.get(this) ?? []) listener();
    this.release(succeeded, outcome);
  }

  private release(succeeded: boolean, outcome: unknown): void {
    if (this.taskFlags & ENDED) return;
    this.taskFlags |= ENDED;
    if (!succeeded && this.controller !== null && isCausedBy(this.controller.signal, outcome)) {
      outcome = pendingCancellation(this, true)?.reason ?? outcome;
    }
    if (this.controller !== null) this.abortSignal();
    this.onEnd(succeeded, outcome);
  }

  private abortSignal(): void {
    abortFor(this.controller as AbortController, pendingCancellation(this, true));
  }

  /** Reaches what a kill or timeout cannot throw into: the signal, and code that awaits something else. */
  noticeCancellation(): void {
    const cancellation = pendingCancellation(this, true);
    if (cancellation === null || this.taskFlags & ENDED) return;
    // Code that a wait has just released may still return what it took. Any other has been told by now.
    if (this.taskFlags & ASYNC && this.awaiters === null && this.wokenInEpoch !== cpu.epoch) cancellation.deliveries++;
    if (this.controller !== null) this.abortSignal();
    this.abandonIfOutOfReach();
  }

  /** Releases the waiter of a cancelled async body that, a macrotask from now, is in no wait of ours. */
  abandonIfOutOfReach(): void {
    if ((this.taskFlags & (ASYNC | ENDED | ABANDON_DUE)) !== ASYNC || this.awaiters !== null) return;
    if (pendingCancellation(this, true) === null) return;
    this.taskFlags |= ABANDON_DUE;
    const abandon = (): void => {
      this.taskFlags &= ~ABANDON_DUE;
      if (this.awaiters === null) this.release(false, pendingCancellation(this, true)?.reason);
    };
    const { simulation } = this.inherited;
    if (simulation === null) setImmediate(abandon);
    else simulation.defer(abandon);
  }

  /** Ends work that keeps swallowing its cancellation, by never resuming it. */
  endRunaway(): Promise<never> {
    const cancellation = pendingCancellation(this, true) as Cancellation;
    warn(
      `${this.thread} kept catching Cancelled and waiting again, so it was ended without its remaining cleanup. ` +
        'Rethrow Cancelled, and put cleanup that must wait inside shield().',
    );
    // The callers above it get their own chance to clean up.
    cancellation.deliveries = 1;
    this.end(false, cancellation.reason);
    return new Promise(() => {});
  }

  /** A generator that waits was driven by something other than the scheduler. */
  cancelStrayWait(): ThreadError {
    const wait = this.parkedOn;
    this.parkedOn = null;
    const error = new ThreadError('a generator that waits was used as an iterator: call it with yield* instead');
    wait?.abort(error);
    return error;
  }
}
