import { inspect } from 'node:util';
import { Fifo } from '../core/fifo.js';
import { GreenThread, type ThreadWatcher } from '../core/green-thread.js';
import { Cancellation, taskTree } from '../core/interrupts.js';
import { currentContext, emptyContext } from '../core/context.js';
import type { Task } from '../core/task.js';
import { Wait } from '../core/wait.js';
import { Cancelled } from '../errors.js';
import { warn } from '../output/streams.js';

export interface Verdict {
  readonly kind: 'value' | 'error' | 'interrupt';
  readonly outcome: unknown;
}

/** Threads whose kill is due. Owners nest to any depth, so a kill travels down in a loop and not by recursion. */
const doomed = new Fifo<Task>();
let isKilling = false;

function cancelNow(member: Task): void {
  const cancellation = member.cancellation ?? new Cancellation('kill');
  cancellation.isByOwner = true;
  member.cancel(cancellation);
}

function cancelMember(member: Task): void {
  if (member.parent !== null) return cancelNow(member);
  doomed.push(member);
  if (isKilling) return;
  isKilling = true;
  try {
    while (doomed.size > 0) cancelNow(doomed.shift());
  } finally {
    isKilling = false;
  }
}

/**
 * A wait that owns threads and tasks, and outlives them all. The first verdict stands and cancels every member, but it
 * is announced only when the last has ended. An interrupt of the caller is a verdict like any other.
 */
export abstract class OwningWait<T> extends Wait<T> implements ThreadWatcher {
  readonly members = new Set<Task>();
  /** The async context of the call, until it is over: see `NestedWait.startChild`. */
  protected origin = currentContext();
  protected verdict: Verdict | null = null;

  /** The public function, for messages. */
  protected abstract get call(): string;

  /** What to return when every member has ended without a verdict. */
  protected abstract result(): T;

  abstract threadEnded(thread: GreenThread): void;

  get handlesFailure(): boolean {
    return true;
  }

  /** Begins `thread` as a member. */
  protected adopt(thread: GreenThread): void {
    thread.needExtras().owner = this;
    if (this.task.thread.daemon) thread.daemon = true;
    this.members.add(thread);
    thread.begin();
    if (this.verdict !== null) cancelMember(thread);
  }

  protected decide(kind: Verdict['kind'], outcome: unknown, spared?: Task): void {
    if (this.verdict !== null) return;
    this.verdict = { kind, outcome };
    for (const member of this.members) if (member !== spared) cancelMember(member);
  }

  /** The first failure is the verdict. A later one reaches nobody, so one from a generator's cleanup is printed. */
  protected memberFailed(member: Task, error: unknown): void {
    if (this.verdict === null) return this.decide('error', error);
    const isCleanup = !member.isAsync && (member.cancellation?.deliveries ?? 0) > 0;
    if (!isCleanup || error instanceof Cancelled || !member.thread.reportOnException) return;
    warn(`${member.thread} failed while ${this.call} was cancelling it:\n${inspect(error)}`);
  }

  /** To be called after the member's outcome has been looked at. */
  protected removeMember(member: Task): void {
    this.members.delete(member);
    this.finishIfIdle();
  }

  protected finishIfIdle(): void {
    if (this.members.size > 0) return;
    const { verdict } = this;
    this.origin = emptyContext;
    if (verdict === null) this.succeed(this.result());
    else if (verdict.kind === 'value') this.succeed(verdict.outcome as T);
    else if (verdict.kind === 'error') this.fail(verdict.outcome);
    else super.abort(verdict.outcome);
  }

  override abort(reason: unknown): void {
    if (this.members.size === 0 || this.verdict !== null) super.abort(reason);
    else this.decide('interrupt', reason);
  }

  override get isInterruptible(): boolean {
    return this.verdict === null;
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  override get branches(): Task[] {
    return [...this.members].filter((member) => member.isBranch);
  }

  override get awaitedTasks(): Task[] {
    return [...this.members];
  }

  override wakeup(): void {
    for (const task of this.branches.flatMap(taskTree)) for (const wait of task.waits()) wait.wakeup();
  }

  describe(): string {
    const shown: string[] = [];
    for (const member of this.members) {
      if (shown.length === 4) break;
      shown.push(
        member instanceof GreenThread ? `the end of ${member}` : (member.waits()[0]?.describe() ?? 'a promise'),
      );
    }
    const more = this.members.size - shown.length;
    return `${shown.join(', ')}${more > 0 ? ` and ${more} more` : ''} in ${this.call}`;
  }
}
