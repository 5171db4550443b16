import type { AsyncResource } from 'node:async_hooks';
import { setImmediate } from '../real-timers.js';
import { ThreadError } from '../errors.js';
import { warn } from '../output/streams.js';
import type { Awaiter } from './awaiter.js';
import { Following } from './following.js';
import type { GreenThread } from './green-thread.js';
import { abortFor, alert, asSeenBy, type Cancellation, isCausedBy, pendingCancellation } from './interrupts.js';
import { unwatchCallbacks, watchCallbacks } from './outliving.js';
import { captureContext, trackContext } from './context.js';
import { FULL_FUEL, type Inherited, scheduler, type Threadless } from './state.js';
import { markRunning } from './thread-states.js';
import { PARKED, SUSPENSION, Wait } from './wait.js';
import { dropWork, isGenerator, isGeneratorFunction, isThenable, type Op, strayYield } from './work.js';

const MAX_NESTED_ENDS = 100;
let nestedEnds = 0;

/**
 * ```text
 *   Queued ◀─▶ Active ─────────────────────────────────────▶ Settling ─▶ Ended
 *                └─▶ Async ◀─▶ AbandonDue ─▶ Abandoned          ▲          ▲
 *                      └────────────┴────────────│──────────────┘          │
 *                                                └─────────────────────────┘
 * ```
 * A queued task can also be ended from outside. Its code has stopped for good from Settling on, and its waiter has been
 * released in Abandoned and Ended.
 */
const enum TaskState {
  /** New, running, or parked in a wait. */
  Active,
  /** It waits for its Ractor's GVL. */
  Queued,
  /** Its work has given a promise. */
  Async,
  /** It is cancelled and in no wait of ours. If that is still so in a macrotask, it is abandoned. */
  AbandonDue,
  Abandoned,
  Settling,
  Ended,
}

/** As the work of a task: its function has been called already, in the context that is given as the origin. */
export const BEGUN = Symbol('begun');

/** What most tasks never need, kept apart so that a parked one stays small. */
export class TaskExtras {
  controller: AbortController | null = null;
  settleListeners: (() => void)[] | null = null;
}

/** One piece of work being run: a generator, a promise or a single wait. The unit that interrupts are aimed at. */
export abstract class Task {
  thread: GreenThread;
  readonly context: AsyncResource;
  private taskState = TaskState.Active;
  /** Whether an interrupt may be pending. It is the only test on the hot path, and is never cleared. */
  alerted = false;
  /** The work and its arguments, until the first step. Work that has given a promise becomes its `Following`. */
  private work: unknown;
  private args: readonly unknown[] | null;
  generator: Op<unknown> | null = null;
  /** The wait that the generator is suspended in, or that is the whole of the work. */
  parkedOn: Wait<unknown> | null = null;
  /** The newest of the waits that its async code is in. */
  awaiters: Awaiter | null = null;
  cancellation: Cancellation | null = null;
  extras: TaskExtras | null = null;
  nextReady: Task | Threadless | null = null;
  fuelCost = FULL_FUEL;
  wokenInEpoch = 0;

  /** `origin` is the async context to run in, if not the current one. */
  constructor(
    readonly parent: Task | null,
    public inherited: Inherited,
    work: unknown,
    args: readonly unknown[] | null,
    origin?: AsyncResource,
  ) {
    this.thread = parent === null ? (this as unknown as GreenThread) : parent.thread;
    this.work = work;
    this.args = args !== null && args.length > 0 ? args : null;
    if (typeof work === 'function' && !scheduler.tracksContext && !isGeneratorFunction(work)) trackContext();
    this.context = work === BEGUN ? (origin as AsyncResource) : captureContext(this, origin);
  }

  needExtras(): TaskExtras {
    return (this.extras ??= new TaskExtras());
  }

  /** The work is over as far as its waiter is concerned. */
  protected abstract onEnd(succeeded: boolean, outcome: unknown): void;

  /** Its code has stopped for good. Before `onEnd`, unless an async body was abandoned. */
  protected onSettle(): void {}

  /** For code that holds the node: if the scheduler would cancel this task as soon as it ran, a function that does so. */
  dueCancel(): (() => void) | null {
    return null;
  }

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
    return false;
  }

  /** Whether it is a child that a generator is parked on, however many single waits lie between. */
  get isThreadCode(): boolean {
    return false;
  }

  /** Whether its work has turned out to be a promise. */
  get isAsync(): boolean {
    return this.work instanceof Following;
  }

  /** The promise that it waits for, if it is in no wait of ours. */
  get following(): Following | null {
    return this.work instanceof Following && this.awaiters === null ? this.work : null;
  }

  /** Whether its waiter has been released while its code goes on. */
  get isAbandoned(): boolean {
    return this.taskState === TaskState.Abandoned;
  }

  /** Whether its code has stopped for good. */
  get settled(): boolean {
    return this.taskState >= TaskState.Settling;
  }

  private get isReleased(): boolean {
    return this.taskState === TaskState.Abandoned || this.taskState === TaskState.Ended;
  }

  get isRunaway(): boolean {
    return this.alerted && pendingCancellation(this, true)?.isSwallowed === true;
  }

  /** Aborts when the task is cancelled or ends. */
  get ownSignal(): AbortSignal {
    const extras = this.needExtras();
    if (extras.controller === null) {
      extras.controller = new AbortController();
      if (this.isReleased || pendingCancellation(this, true)) this.abortSignal();
    }
    return extras.controller.signal;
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
    (this.needExtras().settleListeners ??= []).push(listener);
  }

  cancel(cancellation: Cancellation): void {
    if (this.cancellation !== null || this.isReleased) return;
    this.cancellation = cancellation;
    alert(this);
  }

  /** Queues it to be run under its Ractor's GVL. */
  ready(): void {
    if (this.markQueued()) this.thread.group.enqueue(this);
  }

  /** False if it is queued already, or has nothing more to run. */
  markQueued(): boolean {
    if (this.taskState !== TaskState.Active) return false;
    this.taskState = TaskState.Queued;
    return true;
  }

  protected markEnded(): void {
    this.taskState = TaskState.Ended;
  }

  private markActive(): void {
    if (this.taskState === TaskState.Queued) this.taskState = TaskState.Active;
  }

  /** Runs it until it waits or ends. */
  run(): void {
    const outer = scheduler.running;
    this.markActive();
    scheduler.running = this;
    try {
      this.context.runInAsyncScope(this.step, this);
    } finally {
      scheduler.running = outer;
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
    return this.parkedOn !== null && this.parkedOn.isSettled && this.taskState === TaskState.Active;
  }

  private step(): void {
    const { parkedOn } = this;
    if (this.generator === null) {
      if (!this.stepWithoutGenerator()) return;
    } else if (parkedOn !== null) {
      // Counts as queued, so that the wait does not queue it again as it settles.
      this.taskState = TaskState.Queued;
      parkedOn.resume();
      this.markActive();
      if (!parkedOn.isSettled) return parkedOn.isWakeDue ? this.ready() : undefined;
      if (this.alerted && this.isRunaway) return void this.endRunaway();
    }
    let result: IteratorResult<unknown, unknown>;
    try {
      result = (this.generator as Op<unknown>).next();
      if (result !== PARKED && !result.done) result = this.refuseYield(result);
    } catch (error) {
      return this.end(false, error);
    }
    if (result !== PARKED && result.done) this.end(true, result.value);
    else if (this.isPreempted) this.thread.group.requeue(this);
  }

  /** Says whether it now has a generator, which can take its first step. */
  private stepWithoutGenerator(): boolean {
    const { parkedOn } = this;
    if (parkedOn === null) return !this.settled && this.launch();
    if (parkedOn.isSettled) parkedOn.deliverTo(this);
    else parkedOn.resume();
    return false;
  }

  /** The generator may have yielded something of its own. */
  private refuseYield(result: IteratorResult<unknown, unknown>): IteratorResult<unknown, unknown> {
    const generator = this.generator as Op<unknown>;
    while (!result.done && result.value !== SUSPENSION) result = generator.throw(strayYield(result.value));
    return result;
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
    return this.adopt(work);
  }

  /** For a task whose work is BEGUN, while it runs: takes what the function has returned. */
  goOnWith(result: unknown): void {
    this.work = null;
    if (this.adopt(result)) this.step();
  }

  /** Takes what the work's function has returned. Says whether that is a generator that can take its first step now. */
  private adopt(work: unknown): boolean {
    if (typeof work !== 'object' || work === null) {
      this.end(true, work);
    } else if (isGenerator(work)) {
      this.generator = work;
      if (scheduler.group === this.thread.group) return true;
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
    if (!this.settled) this.taskState = TaskState.Async;
    scheduler.promisesDue = true;
    this.work = new Following(
      work,
      (value) => this.end(true, value),
      (error) => this.end(false, error),
    );
    if (this.alerted) this.noticeCancellation();
  }

  waitEnded(wait: Wait<unknown>): void {
    if (this.generator === null) return this.endWith(wait);
    // A nested call that returns hands the thread straight back to its caller.
    const { running } = scheduler;
    const returns = running !== null && running !== this && running.settled && running.thread === this.thread;
    if (!returns || scheduler.group !== this.thread.group || scheduler.continuation !== null) this.ready();
    else if (this.markQueued()) scheduler.continuation = this;
  }

  /** Ends a task that is one wait: at once, so that `race` can tell, unless such ends already fill the stack. */
  private endWith(wait: Wait<unknown>): void {
    if (this.taskState === TaskState.Queued || nestedEnds >= MAX_NESTED_ENDS) return this.ready();
    // An observer sees what it would of a generator that waits, and then returns.
    if (scheduler.observer !== null && this.parent === null) markRunning(this.thread);
    nestedEnds++;
    try {
      wait.deliverTo(this);
    } finally {
      nestedEnds--;
    }
  }

  end(succeeded: boolean, outcome: unknown): void {
    if (this.settled) return;
    const wasAbandoned = this.taskState === TaskState.Abandoned;
    this.taskState = wasAbandoned ? TaskState.Ended : TaskState.Settling;
    if (this.parkedOn !== null && !this.parkedOn.isSettled) this.cancelStrayWait();
    this.generator = this.parkedOn = null;
    this.onSettle();
    if (this.extras?.settleListeners) for (const listener of this.extras.settleListeners) listener();
    if (wasAbandoned) unwatchCallbacks(this);
    else this.release(TaskState.Ended, succeeded, succeeded ? outcome : asSeenBy(this, outcome));
  }

  /** What `thrown` means to its code: see `asSeenBy`. */
  errorFor(thrown: unknown): unknown {
    return asSeenBy(this, thrown);
  }

  private release(state: TaskState.Abandoned | TaskState.Ended, succeeded: boolean, outcome: unknown): void {
    this.taskState = state;
    const controller = this.extras?.controller;
    if (controller) {
      if (!succeeded && isCausedBy(controller.signal, outcome))
        outcome = pendingCancellation(this, true)?.reason ?? outcome;
      this.abortSignal();
    }
    this.onEnd(succeeded, outcome);
  }

  private abortSignal(): void {
    if (this.extras?.controller) abortFor(this.extras.controller, pendingCancellation(this, true));
  }

  /** Reaches what a kill or timeout cannot throw into: the signal, and code that awaits something else. */
  noticeCancellation(): void {
    const cancellation = pendingCancellation(this, true);
    if (cancellation === null || this.isReleased) return;
    // Code that a wait has just released may still return what it took. Any other has been told by now.
    if (this.isAsync && this.awaiters === null && this.wokenInEpoch !== scheduler.epoch) cancellation.deliveries++;
    this.abortSignal();
    this.abandonIfOutOfReach();
  }

  /** Releases the waiter of a cancelled async body that, a macrotask from now, is in no wait of ours. */
  abandonIfOutOfReach(): void {
    if (this.taskState !== TaskState.Async || this.awaiters !== null) return;
    if (pendingCancellation(this, true) === null) return;
    this.taskState = TaskState.AbandonDue;
    const abandon = (): void => {
      if (this.taskState !== TaskState.AbandonDue) return;
      if (this.awaiters !== null) return void (this.taskState = TaskState.Async);
      watchCallbacks(this);
      this.release(TaskState.Abandoned, false, pendingCancellation(this, true)?.reason);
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

/** A task that runs for a wait of another task, in the same thread. */
export abstract class Subtask<W extends Wait<unknown> = Wait<unknown>> extends Task {
  private readonly startedBy: 'async code' | 'a generator' | 'neither';
  protected readonly owner: W;

  constructor(owner: W, inherited: Inherited, work: unknown, args: readonly unknown[] | null, origin?: AsyncResource) {
    const parent = owner.task;
    super(parent, inherited, work, args, origin);
    this.owner = owner;
    this.alerted = parent.alerted;
    if (owner.isAwaited) this.startedBy = 'async code';
    else this.startedBy = parent.generator !== null || parent.isThreadCode ? 'a generator' : 'neither';
  }

  override get isAwaited(): boolean {
    return this.startedBy === 'async code';
  }

  override get isThreadCode(): boolean {
    return this.startedBy === 'a generator';
  }
}
