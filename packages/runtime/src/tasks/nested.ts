import { currentContext } from '../core/context.js';
import type { Inherited } from '../core/inherited.js';
import { Cancellation } from '../core/interrupts.js';
import { Subtask, type Task } from '../core/task.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { dropWork } from '../core/work.js';

class ChildTask extends Subtask {
  private readonly owner: NestedWait<unknown>;

  constructor(owner: NestedWait<unknown>, inherited: Inherited, work: unknown, args: readonly unknown[] | null) {
    super(owner, inherited, work, args, owner.origin);
    this.owner = owner;
  }

  override get isShield(): boolean {
    return this.owner.shields;
  }

  override get hasOwnSignal(): boolean {
    return this.owner.hasOwnSignal;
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
  private work: unknown;
  private running: Task | null = null;
  /** The async context of the call, which `await` may no longer be in when it starts the work. */
  readonly origin = currentContext();

  constructor(work: unknown) {
    super();
    this.work = work;
  }

  protected attempt(): T | Pending {
    this.startChild(this.makeChild(this.task.inherited));
    return PENDING;
  }

  /** Makes the child task, in the caller's async context, without starting it. */
  protected makeChild(inherited: Inherited, args: readonly unknown[] | null = null): Task {
    return new ChildTask(this, inherited, this.work, args);
  }

  /** Runs the child until it first waits. From here on, interrupts go to the child. */
  protected startChild(child: Task): void {
    this.running = child;
    this.work = null;
    if (this.task.alerted) child.alerted = true;
    this.task.runNested(child);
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
