import { inspect } from 'node:util';
import type { GreenThread, HeldLock } from '../core/green-thread.js';
import { currentTask } from '../core/context.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { WaitList } from '../core/wait-list.js';
import { checkWork, type Waitable, type Work } from '../core/work.js';
import { ThreadError } from '../errors.js';
import { NestedWait } from '../tasks/nested.js';

// Who owns a lock. In a generator it is the thread. In async code it is the call, since one body may serve many
// requests at once: `synchronize` owns it for its work, and a bare `lock()` has no owner that could come again.
export type HoldKind = 'synchronize' | 'generator' | 'async';

function isWithin(task: Task | null, outer: Task): boolean {
  while (task !== null && task !== outer) task = task.parent;
  return task !== null;
}

/** The outermost task that runs in sequence with `task`: its thread, unless async code or `all` forked on the way. */
function sequenceOf(task: Task): Task | null {
  while (task.parent !== null && !task.isAwaited && (task.settled || !task.isBranch)) task = task.parent;
  return task.settled ? null : task;
}

/** One level of a lock. A Mutex has at most one. */
export class Hold implements HeldLock {
  /** The task that made the call; for `synchronize`, the task of its work. */
  readonly taker: Task;
  /** The level that was taken before it. */
  outer: Hold | null = null;
  isOver = false;

  constructor(
    readonly lock: Lock,
    readonly kind: HoldKind,
    taker: Task,
  ) {
    this.taker = taker;
  }

  /** Whether a call to lock, made by `task`, comes from the owner again. */
  isReentered(task: Task, isAwaited: boolean): boolean {
    if (this.kind === 'async' || task.thread !== this.taker.thread) return false;
    if (this.kind === 'synchronize') return isWithin(task, this.taker);
    const owner = sequenceOf(this.taker);
    for (let caller: Task | null = task; caller !== null; caller = caller.parent) {
      // Async code that belongs to a generator is a callback, which runs beside it.
      if (isAwaited && caller.generator !== null) return false;
      if (caller === owner) return true;
      isAwaited = caller.isAwaited;
    }
    return false;
  }

  /** Whether `task` may release it. */
  belongsTo(task: Task): boolean {
    if (task.thread !== this.taker.thread) return false;
    if (this.kind === 'async') return true;
    const owner = this.kind === 'synchronize' ? this.taker : sequenceOf(this.taker);
    return owner === null || isWithin(task, owner);
  }

  /** Its thread has ended. An abandoned async body that took the lock keeps it until its promise settles. */
  abandon(): void {
    let running: Task | null = this.taker;
    while (running !== null && running.settled) running = running.parent;
    if (running === null) this.lock.release(this);
    else running.whenSettled(() => this.abandon());
  }
}

/** Others may barge in front of a woken waiter this often. Then the lock is kept for it. */
const MAX_PASSED_OVER = 4;

/** What Mutex and Monitor share. Releasing wakes the oldest waiter, which takes the lock when it really runs. */
export abstract class Lock {
  private newest: Hold | null = null;
  private readonly waiters = new WaitList();
  private passedOver = 0;
  private heir: Wait<unknown> | null = null;
  /** The waiters that a condition has signalled. While there are any, nobody barges. */
  private signalled: Set<Wait<unknown>> | null = null;

  abstract get kind(): 'Mutex' | 'Monitor';

  lock(): Waitable<void> {
    return new Acquire(this);
  }

  tryLock(): boolean {
    const task = currentTask();
    const isAsync = scheduler.running === null || task.generator === null;
    if (this.newest !== null && (this.kind === 'Mutex' || !this.isReentered(task, isAsync))) return false;
    this.add(new Hold(this, isAsync ? 'async' : 'generator', task));
    return true;
  }

  unlock(): void {
    this.release(this.needOwnHold(currentTask(), 'unlock'));
  }

  synchronize<T>(work: Work<T>): Waitable<T> {
    checkWork('synchronize()', work);
    return new Synchronize(this, work);
  }

  get locked(): boolean {
    return this.newest !== null;
  }

  get owned(): boolean {
    const task = currentTask();
    return this.findHold((hold) => hold.belongsTo(task)) !== null;
  }

  /** False for a lock that another worker can release. */
  get dependsOnThreads(): boolean {
    return true;
  }

  get owner(): GreenThread | null {
    return this.newest?.taker.thread ?? null;
  }

  findHold(matches: (hold: Hold) => boolean): Hold | null {
    let hold = this.newest;
    while (hold !== null && !matches(hold)) hold = hold.outer;
    return hold;
  }

  needOwnHold(task: Task, action: string): Hold {
    const own = this.findHold((hold) => hold.belongsTo(task));
    if (own !== null) return own;
    const { owner } = this;
    const state = owner === null ? 'is not locked' : `${owner === task.thread ? 'another call of ' : ''}${owner} holds`;
    throw new ThreadError(`cannot ${action} a ${this.kind} that ${state}: lock it first`);
  }

  private isReentered(task: Task, isAwaited: boolean): boolean {
    return this.findHold((hold) => hold.isReentered(task, isAwaited)) !== null;
  }

  /** Says whether `wait` may take the lock now, as its owner's first level or a further one. If not, it is queued. */
  admits(wait: Wait<unknown>): boolean {
    if (this.newest === null || wait.wasWoken || !this.isReentered(wait.task, wait.isAwaited)) {
      return this.admitsWhenFree(wait, wait.wasWoken);
    }
    if (this.kind === 'Monitor') return true;
    throw new ThreadError(`${this.owner} already holds this Mutex, and would wait for ever: use a Monitor to re-enter`);
  }

  admitsWhenFree(wait: Wait<unknown>, hasWaited: boolean): boolean {
    if (this.heir === wait) this.heir = null;
    if (this.newest === null && this.heir === null) {
      if (hasWaited) {
        this.passedOver = 0;
        this.signalled?.delete(wait);
      }
      return true;
    }
    if (hasWaited) {
      this.passedOver++;
      this.waiters.add(wait);
    } else {
      this.waiters.append(wait);
    }
    return false;
  }

  /** Queues `wait` so that it gets the lock before the signaller can come again and use up what it announced. */
  keepFor(wait: Wait<unknown>): void {
    (this.signalled ??= new Set()).add(wait);
    this.waiters.append(wait);
    this.offer();
  }

  /** `wait` has given up, and may have had a wake-up. */
  leave(wait: Wait<unknown>): void {
    this.signalled?.delete(wait);
    if (this.heir === wait) this.heir = null;
    if (wait.wasWoken) this.offer();
  }

  private offer(): void {
    if (this.newest !== null || this.heir !== null) return;
    if (this.passedOver >= MAX_PASSED_OVER || this.signalled?.size) this.heir = this.waiters.first;
    this.waiters.wakeOne();
  }

  add(hold: Hold): void {
    hold.outer = this.newest;
    this.newest = hold;
    if (hold.kind !== 'synchronize') (hold.taker.thread.needExtras().locks ??= new Set()).add(hold);
  }

  /** Ends a level for good, even one that a condition has set aside. */
  release(hold: Hold): void {
    if (hold.isOver) return;
    hold.isOver = true;
    if (hold.kind !== 'synchronize') hold.taker.thread.extras?.locks?.delete(hold);
    if (this.newest === hold) {
      this.newest = hold.outer;
      return this.offer();
    }
    const inner = this.findHold(({ outer }) => outer === hold);
    if (inner !== null) inner.outer = hold.outer;
  }

  /** Frees the lock for a condition's wait, and returns its levels, oldest first, to `add` again. */
  setAside(): Hold[] {
    const holds: Hold[] = [];
    for (let hold = this.newest; hold !== null; hold = hold.outer) holds.push(hold);
    this.newest = null;
    this.offer();
    return holds.reverse();
  }

  describe(): string {
    return `a ${this.kind}${this.newest === null ? '' : ` held by ${this.owner}`}`;
  }

  [inspect.custom](): string {
    return `<${this.kind} ${this.newest === null ? 'free' : `held by ${this.owner}`}>`;
  }
}

class Acquire extends Wait<void> {
  constructor(private readonly lock: Lock) {
    super();
  }

  protected attempt(): void | Pending {
    if (!this.lock.admits(this)) return PENDING;
    this.lock.add(new Hold(this.lock, this.isAwaited ? 'async' : 'generator', this.task));
  }

  protected override withdraw(): void {
    this.lock.leave(this);
  }

  override get dependsOnThreads(): boolean {
    return this.lock.dependsOnThreads;
  }

  describe(): string {
    return this.lock.describe();
  }

  override get subject(): object {
    return this.lock;
  }
}

class Synchronize<T> extends NestedWait<T> {
  private readonly lock: Lock;
  private hold: Hold | null = null;
  private wasUnlocked = false;

  constructor(lock: Lock, work: unknown) {
    super(work);
    this.lock = lock;
  }

  protected override attempt(): Pending {
    const { lock } = this;
    if (!lock.admits(this)) return PENDING;
    const child = this.makeChild(this.task.inherited);
    lock.add((this.hold = new Hold(lock, 'synchronize', child)));
    // Taking a lock is a wait, at which a simulation may switch.
    this.startChild(child, child.inherited.simulation?.shouldYield());
    return PENDING;
  }

  protected override withdraw(): void {
    this.lock.leave(this);
  }

  override workSettled(): void {
    const own = this.hold as Hold;
    // The work may have unlocked, and then locked again.
    const hold = own.isOver ? this.lock.findHold(({ taker }) => isWithin(taker, own.taker)) : own;
    if (hold === null) this.wasUnlocked = true;
    else this.lock.release(hold);
  }

  override workEnded(succeeded: boolean, outcome: unknown): void {
    if (!succeeded || !this.wasUnlocked) return super.workEnded(succeeded, outcome);
    this.fail(new ThreadError(`the work of synchronize() unlocked its ${this.lock.kind}: leave that to synchronize()`));
  }

  override get blocks(): boolean {
    return true;
  }

  protected override get checksOnEntry(): boolean {
    return true;
  }

  override get dependsOnThreads(): boolean {
    return this.lock.dependsOnThreads;
  }

  override describe(): string {
    return this.hold === null ? this.lock.describe() : super.describe();
  }

  override get subject(): object {
    return this.lock;
  }
}
