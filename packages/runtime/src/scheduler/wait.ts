import { setImmediate } from 'node:timers';
import { Cancelled, KilledError, ThreadError } from '../errors.js';
import { Awaiter } from './awaiter.js';
import { currentTask } from './context.js';
import { cpu } from './cpu.js';
import { pendingInterrupt, takeInterrupt } from './interrupts.js';
import { holdProcess, releaseProcess, scheduleWait, shouldYield } from './scheduler.js';
import type { Task } from './task.js';
import type { Suspension, Waitable } from './types.js';
import { beginUnfinished, endUnfinished } from './unfinished.js';
import { WaitList } from './wait-list.js';

/** What `attempt` returns when it has to wait. */
export const PENDING: unique symbol = Symbol('pending');
export type Pending = typeof PENDING;

export const SUSPENSION = Object.freeze({}) as Suspension;
const PARKED = { done: false, value: SUSPENSION } as const;

const STARTED = 1;
/** Somebody is waiting for it, or has. */
const CLAIMED = 2;
const FULFILLED = 4;
const REJECTED = 8;
const ABORTED = 16;
const SETTLED = FULFILLED | REJECTED | ABORTED;
const WAKE_DUE = 32;
const WAS_WOKEN = 64;
const HOLDS_PROCESS = 128;
const FOLLOWED = 256;
/** A generator is about to park on it, and will see a wake-up for itself. */
const PARKING = 512;
const AWAITED = 1024;
const UNFINISHED = 2048;

const followers = new WeakMap<Wait<unknown>, WaitList>();

/**
 * The base of every Waitable. A subclass says how to `attempt` the operation and how to `withdraw` from it.
 *
 * A wake-up only makes the waiter attempt again, when it really runs. So an interrupt that comes in between finds
 * nothing taken, and `withdraw` has only to pass the wake-up on.
 */
export abstract class Wait<T> implements Waitable<T> {
  private flags = 0;
  private outcome: unknown = undefined;
  /** Whose wait it is. Set before the first `attempt`. */
  task = null as unknown as Task;
  private awaiter: Awaiter | null = null;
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

  /** `thread.wakeup()` was called. */
  wakeup(): void {}

  get isSettled(): boolean {
    return (this.flags & SETTLED) !== 0;
  }

  get isStarted(): boolean {
    return (this.flags & STARTED) !== 0;
  }

  /** Whether its waiter is async code, and no generator or task. */
  get isAwaited(): boolean {
    return (this.flags & AWAITED) !== 0;
  }

  /** Whether it has ever been woken: in `withdraw`, whether there may be a wake-up to pass on. */
  get wasWoken(): boolean {
    return (this.flags & WAS_WOKEN) !== 0;
  }

  get isWakeDue(): boolean {
    return (this.flags & (WAKE_DUE | SETTLED)) === WAKE_DUE;
  }

  /** Starts a giving call at once, unless an interrupt is deliverable. A `close` passes `always`. */
  start(always = false): this {
    const task = currentTask();
    if (always || !task.alerted || pendingInterrupt(task, true) === null) this.begin(task);
    return this;
  }

  /** Makes the waiter attempt again, later. */
  wake(): void {
    if (this.flags & (SETTLED | WAKE_DUE)) return;
    this.flags |= WAKE_DUE | WAS_WOKEN;
    const { task } = this;
    if (task.parkedOn === this && (task.generator !== null || task.isThreadCode)) task.ready();
    else if (!(this.flags & PARKING)) this.resumeLater(task);
  }

  private resumeLater({ inherited: { simulation } }: Task): void {
    if (simulation === null) scheduleWait(this);
    else simulation.defer(this.resume.bind(this));
  }

  /** Completes the wait from outside. The result stands even if an interrupt follows before the waiter runs. */
  succeed(value: T): void {
    this.settle(FULFILLED, value);
  }

  fail(error: unknown): void {
    this.settle(REJECTED, error);
  }

  /** Ends the wait without effect. Its waiter gets `reason` thrown. */
  abort(reason: unknown): void {
    if (this.flags & SETTLED) return;
    this.list?.remove(this);
    // Marked first, so that nothing `withdraw` sets off can settle or wake it.
    this.flags |= ABORTED;
    if (this.flags & STARTED) this.withdraw();
    this.announce(reason);
  }

  /** Cancels a call whose only waiter will never come. */
  drop(reason: unknown): void {
    if (this.flags & (CLAIMED | SETTLED)) return;
    this.flags |= CLAIMED;
    this.abort(reason);
  }

  /** Keeps the process alive until the wait ends, unless its thread is a daemon. */
  protected holdProcess(): void {
    if (this.flags & (HOLDS_PROCESS | SETTLED) || this.task.thread.daemon) return;
    this.flags |= HOLDS_PROCESS;
    holdProcess();
  }

  /** For a giving call that has to wait: its worker does not end before it does, even if its thread is a daemon. */
  protected holdWorker(): void {
    if (this.flags & (UNFINISHED | SETTLED)) return;
    this.flags |= UNFINISHED;
    beginUnfinished();
  }

  /** The scheduler's answer to `wake`. */
  resume(): void {
    if (this.flags & SETTLED) {
      this.awaiter?.settle((this.flags & FULFILLED) !== 0, this.outcome);
    } else if (this.flags & WAKE_DUE) {
      this.flags &= ~WAKE_DUE;
      this.tryNow();
    }
  }

  /** Makes `task` the waiter, in Trio's order: check for an interrupt, then attempt. Returns the wait to watch. */
  claim(task: Task): Wait<T> {
    const { flags } = this;
    if (flags & CLAIMED) return new Follower<T>(this).claim(task);
    this.flags = flags | CLAIMED;
    // A call that is over has had its effect, so its outcome must get through.
    if (flags & SETTLED) return this;
    this.task = task;
    if (task.alerted && this.checksOnEntry && this.abortIfInterrupted()) return this;
    if (flags & STARTED) return this;
    this.begin(task);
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
    task.end((this.flags & FULFILLED) !== 0, this.outcome);
  }

  /** For a second waiter: the outcome, or PENDING with `follower` set to be woken. */
  outcomeFor(follower: Wait<T>): T | Pending {
    if (this.flags & ABORTED || (this.flags & REJECTED && this.outcome instanceof Cancelled)) {
      throw new KilledError('this wait was cancelled, so it has no result; make the call again');
    }
    if (this.flags & SETTLED) return this.unwrap();
    this.flags |= FOLLOWED;
    if (!followers.has(this)) followers.set(this, new WaitList());
    followers.get(this)?.add(follower);
    return PENDING;
  }

  [Symbol.iterator](): Iterator<Suspension, T, unknown> {
    return this.flags & CLAIMED ? new Follower<T>(this) : this;
  }

  next(): IteratorResult<Suspension, T> {
    const task = cpu.running;
    if (task === null || task.generator === null) {
      if (cpu.probe === null) throw notInThread();
      cpu.probe();
      return PARKED;
    }
    if (task.parkedOn !== this || !(this.flags & SETTLED)) return this.claimInGenerator(task);
    task.parkedOn = null;
    return { done: true, value: this.unwrap() };
  }

  /** `claim` for a generator, with the common case first: a new call, and no interrupt in sight. */
  private claimInGenerator(task: Task): IteratorResult<Suspension, T> {
    if (task.parkedOn !== null) throw task.cancelStrayWait();
    if (this.flags === 0 && !task.alerted) {
      this.flags = PARKING | CLAIMED | STARTED;
      this.task = task;
      this.tryNow();
      if (task.alerted) this.abortIfSelfInterrupted();
    } else {
      this.flags |= PARKING;
      this.claim(task);
    }
    if (this.flags & SETTLED && !shouldYield(task) && !task.isRunaway) return { done: true, value: this.unwrap() };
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
    return this.toPromise().then(onValue, onError);
  }

  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.toPromise().catch(onError);
  }

  finally(onEnd?: (() => void) | null): Promise<T> {
    return this.toPromise().finally(onEnd);
  }

  get [Symbol.toStringTag](): string {
    return 'Waitable';
  }

  private toPromise(): Promise<T> {
    const task = currentTask();
    if (this.flags & CLAIMED) return new Follower<T>(this).toPromise();
    this.flags |= AWAITED;
    this.claim(task);
    const isSettled = (this.flags & SETTLED) !== 0;
    if (isSettled && task.isRunaway) return task.endRunaway();
    if (isSettled && !shouldYield(task)) {
      if (task.alerted) task.abandonIfOutOfReach();
      return this.flags & FULFILLED ? Promise.resolve(this.outcome as T) : Promise.reject(this.outcome);
    }
    this.awaiter = new Awaiter(this, task);
    if (isSettled) this.resumeLater(task);
    return this.awaiter.promise as Promise<T>;
  }

  private begin(task: Task): void {
    this.task = task;
    this.flags |= STARTED;
    this.tryNow();
  }

  private tryNow(): void {
    let value: T | Pending;
    try {
      value = this.attempt();
    } catch (error) {
      return this.settle(REJECTED, error);
    }
    if (typeof value === 'symbol' && value === PENDING) return;
    const { flags } = this;
    if ((flags & (PARKING | SETTLED | HOLDS_PROCESS | UNFINISHED | FOLLOWED)) !== PARKING || this.list !== null) {
      return this.settle(FULFILLED, value);
    }
    // Only its own generator attempts such a wait, so there is nobody to tell.
    this.flags = flags | FULFILLED;
    this.outcome = value;
  }

  private unwrap(): T {
    if (this.flags & FULFILLED) return this.outcome as T;
    throw this.outcome;
  }

  private settle(how: number, outcome: unknown): void {
    if (this.flags & SETTLED) return;
    this.flags |= how;
    if (this.list !== null) this.list.remove(this);
    this.announce(outcome);
  }

  private announce(outcome: unknown): void {
    const { flags, task } = this;
    this.outcome = outcome;
    if (flags & HOLDS_PROCESS) releaseProcess();
    if (flags & UNFINISHED) endUnfinished();
    if (flags & FOLLOWED) followers.get(this)?.wakeAll();
    if (this.awaiter !== null) this.awaiter.settle((flags & FULFILLED) !== 0, outcome);
    else if (task !== null && task.parkedOn === this) task.waitEnded(this);
    else if (flags & REJECTED && !(flags & CLAIMED)) this.rejectIfForgotten();
  }

  /** `await` claims a wait a microtask late, so an error counts as unhandled only a macrotask later. */
  private rejectIfForgotten(): void {
    const check = (): void => {
      if (!(this.flags & CLAIMED)) void Promise.reject(this.outcome);
    };
    this.task.context.runInAsyncScope(() => setImmediate(check));
  }
}

/** A second wait for the same call. */
class Follower<T> extends Wait<T> {
  private readonly leader: Wait<T>;

  constructor(leader: Wait<T>) {
    super();
    this.leader = leader;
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

function notInThread(): ThreadError {
  return new ThreadError(
    'yield* on a Waitable works only in a green thread: in async code use await, or start the generator with run() ' +
      'or Thread.spawn()',
  );
}
