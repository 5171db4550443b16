import { GreenThread } from '../core/green-thread.js';
import { pendingCancellation } from '../core/interrupts.js';
import { currentTask } from '../core/context.js';
import { Subtask, type Task } from '../core/task.js';
import { FAILED } from '../core/thread-states.js';
import { PENDING, type Pending } from '../core/wait.js';
import { checkBody, type Result, type Waitable } from '../core/work.js';
import { Cancelled, ThreadError } from '../errors.js';
import { OwningWait } from './owning-wait.js';
import type { Thread, ThreadSpawner } from './thread.js';

export interface Scope {
  /** Starts `body(...args)` in a thread that the scope joins, or kills if it fails. */
  spawn: ThreadSpawner['spawn'];
}

/** The body of a scope. It runs in the caller's thread, and gets its interrupts. */
class BodyTask extends Subtask<ScopeWait<unknown>> {
  override noticeCancellation(): void {
    super.noticeCancellation();
    this.owner.stopThreadsIfCancelled();
  }

  protected onEnd(succeeded: boolean, outcome: unknown): void {
    this.owner.bodyEnded(this, succeeded, outcome);
  }
}

class ScopeWait<T> extends OwningWait<T> {
  private bodyTask: Task | null = null;
  private value: unknown = undefined;

  constructor(private readonly body: unknown) {
    super();
  }

  protected get call(): string {
    return 'scope()';
  }

  protected attempt(): Pending {
    const handle = { spawn: (body: unknown, ...args: unknown[]) => this.spawn(body, args) } as Scope;
    const bodyTask = (this.bodyTask = new BodyTask(this, this.task.inherited, this.body, [handle], this.origin));
    this.members.add(bodyTask);
    this.task.runNested(bodyTask);
    return PENDING;
  }

  private spawn(body: unknown, args: unknown[]): Thread {
    checkBody("a scope's spawn()", body);
    if (this.isSettled) throw new ThreadError('this scope has ended, so it takes no more threads: use Thread.spawn()');
    // A callback may call this from outside any thread, and the new thread is the scope's all the same.
    const caller = currentTask();
    const creator = caller.thread === this.task.thread || this.members.has(caller.thread) ? caller : this.task;
    const thread = GreenThread.childOf(creator, body, args);
    this.adopt(thread);
    this.stopThreadsIfCancelled();
    return thread;
  }

  /** At once, since the body's cleanup may wait for them. The cancellation may be older than the first of them. */
  stopThreadsIfCancelled(): void {
    const { bodyTask } = this;
    if (bodyTask === null || this.members.size < 2) return;
    const cancellation = pendingCancellation(bodyTask, true);
    if (cancellation !== null) this.decide('interrupt', cancellation.reason, bodyTask);
  }

  bodyEnded(bodyTask: Task, succeeded: boolean, outcome: unknown): void {
    this.bodyTask = null;
    this.members.delete(bodyTask);
    if (succeeded) this.value = outcome;
    // As anywhere else, an error from cleanup takes the place of the caller's cancellation.
    else if (this.verdict?.kind === 'interrupt' && !(outcome instanceof Cancelled))
      this.verdict = { kind: 'error', outcome };
    else this.memberFailed(bodyTask, outcome);
    if (this.members.size > 0 && this.task.alerted) this.abortIfInterrupted();
    this.finishIfIdle();
  }

  threadEnded(thread: GreenThread): void {
    if (thread.state === FAILED) this.memberFailed(thread, thread.outcome);
    this.removeMember(thread);
  }

  protected result(): T {
    return this.value as T;
  }

  override get child(): Task | null {
    return this.bodyTask;
  }

  /** Entering is no blocking operation, but joining the threads is. */
  override get blocks(): boolean {
    return this.isStarted;
  }

  override describe(): string {
    return this.bodyTask === null ? super.describe() : (this.bodyTask.waits()[0]?.describe() ?? 'a promise');
  }
}

/** Runs `body`, then joins the threads that it spawned. The first failure kills the body and the rest, and is rethrown. */
export function scope<R>(body: (scope: Scope) => R): Waitable<Result<R>> {
  checkBody('scope()', body);
  return new ScopeWait(body);
}
