import {
  Cancellation,
  type InterruptClass,
  matchesClass,
  pendingInterrupt,
  takeInterrupt,
  type Timing,
} from '../core/interrupts.js';
import { currentContext, currentTask, emptyContext } from '../core/context.js';
import { type Inherited } from '../core/state.js';
import { Subtask, type Task } from '../core/task.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork, dropWork, type Waitable, type Work } from '../core/work.js';
import { invalidType, show } from '../errors.js';

class ChildTask extends Subtask<NestedWait<unknown>> {
  override get isShield(): boolean {
    return this.owner.shields;
  }

  override get hasOwnSignal(): boolean {
    return this.owner.hasOwnSignal;
  }

  override dueCancel(): (() => void) | null {
    return this.owner.dueCancel();
  }

  protected override onSettle(): void {
    this.owner.workSettled();
  }

  protected onEnd(succeeded: boolean, outcome: unknown): void {
    this.owner.workEnded(succeeded, outcome);
  }
}

/** A wait that runs work in the caller's own thread, as a child task. `timeout`, `shield` and masks build on it. */
export class NestedWait<T> extends Wait<T> {
  private running: Task | null = null;
  /** The async context of the call, which `await` may no longer be in when it starts the work. */
  private origin = currentContext();

  constructor(private work: unknown) {
    super();
  }

  protected attempt(): T | Pending {
    this.startChild(this.makeChild(this.task.inherited));
    return PENDING;
  }

  /** Makes the child task, in the caller's async context, without starting it. */
  protected makeChild(inherited: Inherited, args: readonly unknown[] | null = null): Task {
    return new ChildTask(this, inherited, this.work, args, this.origin);
  }

  /** Runs the child until it first waits, or only queues it. From here on, interrupts go to the child. */
  protected startChild(child: Task, isDeferred = false): void {
    this.running = child;
    this.work = null;
    // It leads to the caller's task, so a poll that starts each round from the last would keep them all.
    this.origin = emptyContext;
    if (this.task.alerted) child.alerted = true;
    if (isDeferred) child.ready();
    else this.task.runNested(child);
  }

  /** An interrupt aborts it only before the work runs, or if it was started at the call and then had no waiter. */
  override abort(reason: unknown): void {
    if (this.isSettled) return;
    dropWork(this.work, reason);
    super.abort(reason);
    this.running?.cancel(new Cancellation('kill'));
  }

  override get child(): Task | null {
    return this.running;
  }

  /** Entering is no blocking operation in itself. */
  override get blocks(): boolean {
    return false;
  }

  /** A wait checks for itself, and if it is a call that has already started, it must be the one to be told. */
  protected override get checksOnEntry(): boolean {
    return !(this.work instanceof Wait);
  }

  get shields(): boolean {
    return false;
  }

  get hasOwnSignal(): boolean {
    return false;
  }

  /** See `Task.dueCancel`. */
  dueCancel(): (() => void) | null {
    return null;
  }

  /** The work's code has stopped for good: the time to release a lock. After `workEnded` if it was abandoned. */
  workSettled(): void {}

  workEnded(succeeded: boolean, outcome: unknown): void {
    if (succeeded) this.succeed(outcome as T);
    else this.fail(outcome);
  }

  describe(): string {
    return this.running?.waits()[0]?.describe() ?? 'a promise';
  }
}

class Shield<T> extends NestedWait<T> {
  override get shields(): boolean {
    return true;
  }

  override get hasOwnSignal(): boolean {
    return true;
  }

  protected override get checksOnEntry(): boolean {
    return false;
  }
}

/** Runs `work` to its end: no interrupt from outside is delivered inside. One that came is thrown at the next wait. */
export function shield<T>(work: Work<T>): Waitable<T> {
  checkWork('shield()', work);
  return new Shield(work);
}

class Masked<T> extends NestedWait<T> {
  private readonly isSingleWait: boolean;

  constructor(
    private readonly Class: InterruptClass,
    private readonly timing: Timing,
    work: unknown,
  ) {
    super(work);
    this.isSingleWait = work instanceof Wait;
  }

  protected override get checksOnEntry(): boolean {
    return false;
  }

  protected override attempt(): Pending {
    const { inherited } = this.task;
    const child = this.makeChild({
      ...inherited,
      mask: { Class: this.Class, timing: this.timing, outer: inherited.mask },
    });
    const interrupt = child.alerted && !this.isSingleWait ? takeInterrupt(child, false) : null;
    if (interrupt !== null) this.abort(interrupt.reason);
    else this.startChild(child);
    return PENDING;
  }

  /** Leaving a mask delivers what it held back, unless that would drop what a single wait has taken. */
  override workEnded(succeeded: boolean, outcome: unknown): void {
    const dropsResult = succeeded && this.isSingleWait && outcome !== undefined;
    const held = this.task.alerted && !dropsResult ? pendingInterrupt(this.task, false) : null;
    // The error of a cleanup is not replaced by the cancellation that set it off.
    const isNews = succeeded || !(held instanceof Cancellation && held.wasThrown);
    const interrupt = held !== null && isNews ? takeInterrupt(this.task, false) : null;
    if (interrupt !== null) this.fail(interrupt.reason);
    else super.workEnded(succeeded, outcome);
  }
}

const TIMINGS: readonly unknown[] = ['immediate', 'onBlocking', 'never'];

function checkClass(call: string, Class: unknown): void {
  if (typeof Class !== 'function' || !Class.prototype) {
    throw invalidType(`${call} takes a class, such as Error, or Object for every interrupt; not ${show(Class)}`);
  }
}

export function handleInterrupt<T>(Class: InterruptClass, timing: Timing, work: Work<T>): Waitable<T> {
  checkClass('Thread.handleInterrupt()', Class);
  if (!TIMINGS.includes(timing)) {
    throw invalidType(`Thread.handleInterrupt() takes 'immediate', 'onBlocking' or 'never', not ${show(timing)}`);
  }
  checkWork('Thread.handleInterrupt()', work);
  return new Masked(Class, timing, work);
}

export function hasPendingInterrupt(Class: InterruptClass = Object): boolean {
  checkClass('Thread.pendingInterrupt()', Class);
  const current = currentTask();
  for (let task: Task | null = current; task !== null; task = task.parent) {
    if (task.cancellation !== null && matchesClass(task.cancellation.reason, Class)) return true;
  }
  return current.thread.extras?.raised.some(({ reason }) => matchesClass(reason, Class)) ?? false;
}
