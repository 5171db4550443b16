import type { AsyncResource } from 'node:async_hooks';
import { setImmediate } from 'node:timers';
import { KilledError, ThreadError, TimeoutError } from '../errors.js';
import { warn } from '../output/index.js';
import type { GreenThread } from '../threads/green-thread.js';
import type { Awaiter } from './awaiter.js';
import { captureContext, trackAsyncContext } from './context.js';
import { cpu, FULL_FUEL } from './cpu.js';
import { alert, type Cancellation, type Mask, pendingCancellation } from './interrupts.js';
import type { TimerQueue } from './timers.js';
import type { Op } from './types.js';
import { SUSPENSION, Wait } from './wait.js';
import { isGenerator, isGeneratorFunction, isThenable, strayYield } from './work.js';

/** Stands in for the clock and the run queue under `simulate`. */
export interface Simulation {
  readonly timers: TimerQueue;
  now(): number;
  /** Takes a ready task, to run later with `task.thread.group.runTask(task)`. */
  enqueue(task: Task): void;
  /** Decides a safepoint. It must leave `task.fuelCost` alone, so that it is asked at every one. */
  shouldYield(task: Task): boolean;
}

/** What a task passes on to the tasks and threads that it starts. Never changed: a task that differs makes a copy. */
export interface Inherited {
  readonly mask: Mask | null;
  readonly simulation: Simulation | null;
  readonly ioScheduler: object | null;
}

export const NOTHING_INHERITED: Inherited = { mask: null, simulation: null, ioScheduler: null };

/** A loop that has swallowed one kill or timeout this often is ended. */
const RUNAWAY_DELIVERIES = 10_000;

const ALERTED = 1;
const QUEUED = 2;
/** Its waiter has been released. */
const ENDED = 4;
/** Its code has stopped for good. */
const SETTLED = 8;
const ASYNC = 16;
const ABANDON_DUE = 32;

function callStep(this: Task): void {
  this.step();
}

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

  constructor(parent: Task | null, inherited: Inherited, work: unknown, args: readonly unknown[] | null) {
    this.thread = parent === null ? (this as unknown as GreenThread) : parent.thread;
    this.parent = parent;
    this.inherited = inherited;
    this.work = work;
    this.args = args;
    if (parent?.alerted) this.taskFlags = ALERTED;
    if (typeof work === 'function' && !isGeneratorFunction(work)) trackAsyncContext();
    this.context = captureContext(this);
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
    return (this.taskFlags & ALERTED) !== 0 && (pendingCancellation(this, true)?.deliveries ?? 0) > RUNAWAY_DELIVERIES;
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
      this.context.runInAsyncScope(callStep, this);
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

  step(): void {
    if (this.generator === null && !this.launch()) return;
    const { parkedOn } = this;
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
    if (this.generator === null) return wait.deliverTo(this);
    // A nested call that returns hands the thread straight back to its caller.
    const returns =
      cpu.running !== null && cpu.running !== this && cpu.running.settled && cpu.running.thread === this.thread;
    if (!returns || cpu.group !== this.thread.group || cpu.continuation !== null || this.taskFlags & QUEUED)
      return this.ready();
    this.taskFlags |= QUEUED;
    cpu.continuation = this;
  }

  end(succeeded: boolean, outcome: unknown): void {
    if (this.taskFlags & SETTLED) return;
    this.taskFlags |= SETTLED;
    this.generator = this.parkedOn = null;
    this.onSettle();
    this.release(succeeded, outcome);
  }

  private release(succeeded: boolean, outcome: unknown): void {
    if (this.taskFlags & ENDED) return;
    this.taskFlags |= ENDED;
    if (!succeeded && this.controller !== null && this.isCausedBySignal(outcome)) {
      outcome = pendingCancellation(this, true)?.reason ?? outcome;
    }
    if (this.controller !== null) this.abortSignal();
    this.onEnd(succeeded, outcome);
  }

  private isCausedBySignal(error: unknown): boolean {
    const { signal } = this.controller as AbortController;
    return signal.aborted && (error === signal.reason || (error as Error | null)?.name === 'AbortError');
  }

  private abortSignal(): void {
    const cancellation = pendingCancellation(this, true);
    if (cancellation === null) return this.controller?.abort();
    const { reason, message } = cancellation.reason;
    this.controller?.abort(reason === 'timeout' ? new TimeoutError(message) : new KilledError(message));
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
    setImmediate(() => {
      this.taskFlags &= ~ABANDON_DUE;
      if (this.awaiters === null) this.release(false, pendingCancellation(this, true)?.reason);
    });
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
