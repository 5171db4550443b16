import { inspect, type InspectOptions } from 'node:util';
import { setImmediate } from '../real-timers.js';
import { Cancelled, KilledError, SHARING_ADVICE, ThreadError } from '../errors.js';
import { addCallerFrames, needsCallerFrames, rejection } from '../output/stacks.js';
import { warn } from '../output/streams.js';
import { Awaiter } from './awaiter.js';
import type { Following } from './following.js';
import { Cancellation, pendingInterrupt, takeInterrupt } from './interrupts.js';
import { holdProcess, releaseProcess, scheduleWait, shouldYield } from './loop.js';
import { currentTask } from './context.js';
import { scheduler } from './state.js';
import { Task } from './task.js';
import { beginUnfinished, endUnfinished } from './unfinished.js';
import { WaitList } from './wait-list.js';
import type { Suspension, Waitable } from './work.js';

/** What `attempt` returns when it has to wait. */
export const PENDING: unique symbol = Symbol('pending');
export type Pending = typeof PENDING;

export const SUSPENSION = Object.freeze({}) as Suspension;
export const PARKED = { done: false, value: SUSPENSION } as const;

/**
 * ```text
 *        attempt           wake           attempt
 *   New ─────────▶ Pending ─────▶ Woken ◀─────────▶ Retried
 *    │                │             │       wake       │
 *    ├────────────────┼─────────────┼──────────────────┼──▶ Fulfilled, Rejected
 *    └────────────────┴▶ Aborted    └──────────────────┴──▶ AbortedAfterWake
 * ```
 * Those from Fulfilled on are *settled*, and final.
 */
export const enum WaitState {
  New,
  Pending,
  Woken,
  Retried,
  Fulfilled,
  Rejected,
  Aborted,
  /** It may have a wake-up to pass on. */
  AbortedAfterWake,
}

/** Who gets the outcome. It is set once, before the first attempt or after it. A second waiter gets a Follower. */
export const enum Waiter {
  Nobody,
  /** A task whose whole work is the wait, or library code that looks at it by itself. */
  Task,
  /** A generator, which sees for itself a wake-up that comes before it has parked. */
  Generator,
  /** Async code. While that has to wait, its Awaiter takes this place. */
  Async,
}

/** What a wait must see to when it settles. Any of them can go together. */
const enum Duty {
  Process = 1,
  Worker = 2,
  Followers = 4,
}

const followers = new WeakMap<Wait<unknown>, WaitList>();

/**
 * The base of every Waitable. A subclass says how to `attempt` the operation and how to `withdraw` from it.
 *
 * A wake-up only makes the waiter attempt again, when it really runs. So an interrupt that comes in between finds
 * nothing taken, and `withdraw` has only to pass the wake-up on.
 */
export abstract class Wait<T> implements Waitable<T> {
  protected state = WaitState.New;
  private waiter: Waiter | Awaiter = Waiter.Nobody;
  private duties = 0;
  private outcome: unknown = undefined;
  /** Whose wait it is. Set before the first `attempt`. */
  task = null as unknown as Task;

  list: WaitList | null = null;
  earlier: Wait<unknown> | null = null;
  later: Wait<unknown> | null = null;

  /** Returns the result, throws, or arranges for `wake`, `succeed` or `fail` and returns PENDING. */
  protected abstract attempt(): T | Pending;

  /** Undoes what `attempt` arranged, because of an interrupt. The wait has already left its WaitList. */
  protected withdraw(): void {}

  /** What is waited for, to follow "waits for" in a deadlock report or dump. */
  abstract describe(): string;

  /** The queue, lock, port, thread or descriptor that is waited for. */
  get subject(): object | undefined {
    return undefined;
  }

  /** The task that runs this wait's work. Interrupts go there instead of aborting the wait. */
  get child(): Task | null {
    return null;
  }

  /** The tasks that run for this wait in its thread, and that it interrupts by itself, as `race` does. */
  get branches(): Task[] {
    return [];
  }

  /** The threads and tasks that must all end before it does. */
  get awaitedTasks(): Task[] {
    return [];
  }

  /** False for a safepoint that is no blocking operation, where 'onBlocking' masks hold interrupts back. */
  get blocks(): boolean {
    return true;
  }

  /** False for a wait that must begin even though an interrupt is pending, such as `shield`. */
  protected get checksOnEntry(): boolean {
    return true;
  }

  /** False while a wait that overrides `abort` winds up. Interrupts stay pending meanwhile. */
  get isInterruptible(): boolean {
    return true;
  }

  /** True if only another thread or a timer of ours can end it. `simulate` tells a deadlock by this. */
  get dependsOnThreads(): boolean {
    return false;
  }

  /** True for a `for await` listener, which is dropped at exit instead of counting as a deadlock. */
  get isListener(): boolean {
    return false;
  }

  /** For a wait for a promise: see `Task.following`. */
  get following(): Following | null {
    return null;
  }

  /** `thread.wakeup()` was called. */
  wakeup(): void {}

  get isSettled(): boolean {
    return this.state >= WaitState.Fulfilled;
  }

  get isStarted(): boolean {
    return this.state !== WaitState.New;
  }

  get hasWaiter(): boolean {
    return this.waiter !== Waiter.Nobody;
  }

  /** Whether a second waiter has asked for its outcome. */
  get wasFollowed(): boolean {
    return (this.duties & Duty.Followers) !== 0;
  }

  /** Whether its waiter is async code, and no generator or task. */
  get isAwaited(): boolean {
    return this.waiter === Waiter.Async || typeof this.waiter === 'object';
  }

  /** In `attempt`: whether this is a later one. In `withdraw`: whether there may be a wake-up to pass on. */
  get wasWoken(): boolean {
    const { state } = this;
    return state === WaitState.Retried || state === WaitState.Woken || state === WaitState.AbortedAfterWake;
  }

  get isWakeDue(): boolean {
    return this.state === WaitState.Woken;
  }

  /**
   * For a call such as a write, which takes effect whether or not anyone waits for it: makes the first attempt now,
   * unless an interrupt is deliverable. A `close` passes `always`.
   */
  start(always = false): this {
    const task = currentTask();
    const interrupt = task.alerted && !always ? pendingInterrupt(task, true) : null;
    if (interrupt === null) this.tryNow(task, WaitState.Pending);
    else if (interrupt instanceof Cancellation && interrupt.wasThrown) this.warnIfForgotten(task, interrupt);
    return this;
  }

  /** A call in cleanup does not start. Its waiter would get the cancellation again, but it may have none. */
  private warnIfForgotten(task: Task, cancellation: Cancellation): void {
    const { thread } = task;
    const check = (): void => {
      if (this.waiter !== Waiter.Nobody || cancellation.hasDroppedCall) return;
      cancellation.hasDroppedCall = true;
      warn(
        `${thread} of ${thread.group} was cancelled, so a call in its cleanup was not made (${this.describe()}). ` +
          'Make such a call inside shield(), and wait for that: await shield(() => call()).',
      );
    };
    if (task.settled) setImmediate(check);
    else task.whenSettled(() => setImmediate(check));
  }

  /** Starts a wait that no task will wait in, and no interrupt reaches. Its subclass learns of its end in `settle`. */
  startDetached(task: Task): this {
    this.waiter = Waiter.Task;
    this.tryNow(task, WaitState.Pending);
    return this;
  }

  /** Makes the waiter attempt again, later. */
  wake(): void {
    if (this.state === WaitState.Woken || this.state >= WaitState.Fulfilled) return;
    this.state = WaitState.Woken;
    const { task } = this;
    if (task.parkedOn === this && (task.generator !== null || task.isThreadCode)) task.ready();
    else if (this.waiter !== Waiter.Generator) this.resumeLater(task);
  }

  private resumeLater({ inherited: { simulation } }: Task): void {
    if (simulation === null) scheduleWait(this);
    else simulation.defer(this.resume.bind(this));
  }

  /** Completes the wait from outside. The result stands even if an interrupt follows before the waiter runs. */
  succeed(value: T): void {
    this.settle(WaitState.Fulfilled, value);
  }

  fail(error: unknown): void {
    this.settle(WaitState.Rejected, error);
  }

  /** Ends the wait without effect. Its waiter gets `reason` thrown. */
  abort(reason: unknown): void {
    this.settle(this.wasWoken ? WaitState.AbortedAfterWake : WaitState.Aborted, reason);
  }

  /** Cancels a call whose only waiter will never come. */
  drop(reason: unknown): void {
    if (this.waiter !== Waiter.Nobody || this.isSettled) return;
    this.waiter = Waiter.Task;
    this.abort(reason);
  }

  /** Keeps the process alive until the wait ends, unless its thread is a daemon. */
  protected holdProcess(): void {
    if (this.duties & Duty.Process || this.isSettled || this.task.thread.daemon) return;
    this.duties |= Duty.Process;
    holdProcess();
  }

  /** For a call that goes on without a waiter: its worker does not end before it does, even for a daemon. */
  protected holdWorker(): void {
    if (this.duties & Duty.Worker || this.isSettled) return;
    this.duties |= Duty.Worker;
    beginUnfinished();
  }

  /** The scheduler's answer to `wake`. */
  resume(): void {
    const { state, waiter } = this;
    if (state === WaitState.Woken) this.tryNow(this.task, WaitState.Retried);
    else if (state >= WaitState.Fulfilled && typeof waiter === 'object') {
      this.waiter = Waiter.Async;
      waiter.resume(state === WaitState.Fulfilled, this.outcome);
    }
  }

  /** Makes `task` the waiter, in Trio's order: check for an interrupt, then attempt. Returns the wait to watch. */
  claim(task: Task, waiter = Waiter.Task): Wait<T> {
    if (this.waiter !== Waiter.Nobody) return new Follower<T>(this).claim(task, waiter);
    this.waiter = waiter;
    // A call that is over has had its effect, so its outcome must get through.
    if (this.state >= WaitState.Fulfilled) return this;
    this.task = task;
    if (task.alerted && this.checksOnEntry && this.abortIfInterrupted()) return this;
    if (this.state !== WaitState.New) return this;
    this.tryNow(task, WaitState.Pending);
    if (task.alerted) this.abortIfSelfInterrupted();
    return this;
  }

  /** An attempt that calls the user's code may have set off an interrupt, which could not yet find this wait. */
  private abortIfSelfInterrupted(): void {
    if (!this.isSettled && this.child === null && this.checksOnEntry) this.abortIfInterrupted();
  }

  protected abortIfInterrupted(): boolean {
    const interrupt = this.isInterruptible ? takeInterrupt(this.task, this.blocks) : null;
    if (interrupt !== null) this.abort(interrupt.reason);
    return interrupt !== null;
  }

  /** Hands the outcome of a settled wait to a task that has no generator. */
  deliverTo(task: Task): void {
    task.end(this.state === WaitState.Fulfilled, this.outcome);
  }

  /** For a second waiter: the outcome, or PENDING with `follower` set to be woken. */
  outcomeFor(follower: Wait<T>): T | Pending {
    const { state } = this;
    this.duties |= Duty.Followers;
    if (state >= WaitState.Aborted || (state === WaitState.Rejected && this.outcome instanceof Cancelled)) {
      throw new KilledError(`this wait was cancelled, so it has no result; make the call again. ${SHARING_ADVICE}`);
    }
    if (state >= WaitState.Fulfilled) return this.unwrap();
    if (!followers.has(this)) followers.set(this, new WaitList());
    followers.get(this)?.add(follower);
    return PENDING;
  }

  [Symbol.iterator](): Iterator<Suspension, T, unknown> {
    return this.waiter === Waiter.Nobody ? this : new Follower<T>(this);
  }

  next(): IteratorResult<Suspension, T> {
    const task = scheduler.running;
    if (task === null || task.generator === null) return outsideThread();
    if (task.parkedOn !== this || this.state < WaitState.Fulfilled) return this.claimInGenerator(task);
    task.parkedOn = null;
    return { done: true, value: this.state === WaitState.Fulfilled ? (this.outcome as T) : this.unwrap() };
  }

  /** `claim` for a generator, with the common case first: a new call, and no interrupt in sight. */
  private claimInGenerator(task: Task): IteratorResult<Suspension, T> {
    if (task.parkedOn !== null) throw task.cancelStrayWait();
    if (this.state === WaitState.New && this.waiter === Waiter.Nobody && !task.alerted) {
      this.waiter = Waiter.Generator;
      this.tryNow(task, WaitState.Pending);
      if (task.alerted) this.abortIfSelfInterrupted();
    } else {
      this.claim(task, Waiter.Generator);
    }
    if (this.isSettled && !shouldYield(task) && !task.isRunaway) return { done: true, value: this.unwrap() };
    task.parkedOn = this;
    if (this.isWakeDue) task.ready();
    return PARKED;
  }

  throw(error: unknown): never {
    throw error;
  }

  then<A = T, B = never>(
    onValue?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const task = currentTask();
    const wait = this.claim(task, Waiter.Async);
    const isSettled = wait.state >= WaitState.Fulfilled;
    if (isSettled && task.alerted && task.isRunaway) return task.endRunaway();
    if (isSettled && !shouldYield(task)) {
      if (task.alerted) task.abandonIfOutOfReach();
      const settled = wait.state === WaitState.Fulfilled ? Promise.resolve(wait.outcome) : rejection(wait.outcome);
      return (settled as Promise<T>).then(onValue, onError);
    }
    const awaiter = (wait.waiter = new Awaiter(wait, task));
    if (isSettled) wait.resumeLater(task);
    return (awaiter.promise as Promise<T>).then(onValue, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.then(undefined, onError);
  }

  finally(onEnd?: (() => void) | null): Promise<T> {
    return this.then().finally(onEnd);
  }

  get [Symbol.toStringTag](): string {
    return 'Waitable';
  }

  /** As a promise is shown. */
  [inspect.custom](depth: number | null, options: InspectOptions): string {
    if (!this.isSettled) return 'Waitable { <pending> }';
    const outcome = inspect(this.outcome, { ...options, depth: depth === null ? null : depth - 1 });
    return `Waitable { ${this.state === WaitState.Fulfilled ? '' : '<rejected> '}${outcome} }`;
  }

  private tryNow(task: Task, state: WaitState.Pending | WaitState.Retried): void {
    this.task = task;
    this.state = state;
    let value: T | Pending;
    try {
      value = this.attempt();
    } catch (error) {
      return this.settle(WaitState.Rejected, error);
    }
    if (typeof value === 'symbol' && value === PENDING) return;
    if (this.waiter !== Waiter.Generator || this.duties !== 0 || this.list !== null || this.isSettled) {
      return this.settle(WaitState.Fulfilled, value);
    }
    // Only its own generator attempts such a wait, so there is nobody to tell.
    this.state = WaitState.Fulfilled;
    this.outcome = value;
  }

  /** The result of a settled wait, or its error thrown. */
  unwrap(): T {
    if (this.state === WaitState.Fulfilled) return this.outcome as T;
    if (this.waiter === Waiter.Generator && needsCallerFrames(this.outcome))
      addCallerFrames(this.outcome, Wait.prototype.next);
    throw this.outcome;
  }

  protected settle(state: WaitState, outcome: unknown): void {
    const before = this.state;
    if (before >= WaitState.Fulfilled) return;
    // Set first, so that nothing `withdraw` sets off can settle or wake it.
    this.state = state;
    this.outcome = outcome;
    if (this.list !== null) this.list.remove(this);
    if (state >= WaitState.Aborted && before !== WaitState.New) this.withdraw();
    const { duties, waiter, task } = this;
    if (duties & Duty.Process) releaseProcess();
    if (duties & Duty.Worker) endUnfinished();
    if (duties & Duty.Followers) followers.get(this)?.wakeAll();
    if (typeof waiter === 'object') {
      // Its promise holds the caller's async context, and through that every earlier round of a poll.
      this.waiter = Waiter.Async;
      waiter.resume(state === WaitState.Fulfilled, outcome);
    } else if (task !== null && task.parkedOn === this) task.waitEnded(this);
    else if (state === WaitState.Rejected && waiter === Waiter.Nobody) this.rejectIfForgotten();
  }

  /** `await` claims a wait a microtask late, so an error counts as unhandled only a macrotask later. */
  private rejectIfForgotten(): void {
    const check = (): void => {
      if (this.waiter === Waiter.Nobody) void rejection(this.outcome);
    };
    this.task.context.runInAsyncScope(() => setImmediate(check));
  }
}

/** A second wait for the same call. */
class Follower<T> extends Wait<T> {
  constructor(private readonly leader: Wait<T>) {
    super();
  }

  protected attempt(): T | Pending {
    return this.leader.outcomeFor(this);
  }

  describe(): string {
    return this.leader.describe();
  }

  override get dependsOnThreads(): boolean {
    return this.leader.dependsOnThreads;
  }
}

function outsideThread(): typeof PARKED {
  if (scheduler.probe !== null) {
    scheduler.probe();
    return PARKED;
  }
  throw new ThreadError(
    'yield* on a Waitable works only in a green thread: in async code use await, or start the generator with run() ' +
      'or Thread.spawn(). If it is a thread of another copy of manycore (there can be two copies in a process), use ' +
      "yield* wait(it) with that copy's wait()",
  );
}
