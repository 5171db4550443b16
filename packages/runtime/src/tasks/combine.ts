// `all` and `race`. A body gets a thread. A Waitable runs in the caller's thread and reports its end synchronously,
// so that when one wins a race, the others are withdrawn before they can take anything.
import { GreenThread } from '../core/green-thread.js';
import { Subtask, type Task } from '../core/task.js';
import { DONE, FAILED } from '../core/thread-states.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { checkWork, dropWork, isGenerator, type Waitable, type Work, type WorkResult } from '../core/work.js';
import { invalidType, KilledError, show } from '../errors.js';
import { OwningWait } from './owning-wait.js';
import { wait } from './thread.js';

class Branch extends Subtask<Combination<unknown>> {
  /** The caller's interrupts stop at the owner, which cancels every member alike. */
  override get isShield(): boolean {
    return true;
  }

  override get isBranch(): boolean {
    return true;
  }

  protected onEnd(succeeded: boolean, outcome: unknown): void {
    this.owner.memberEnded(this, succeeded, outcome);
  }
}

abstract class Combination<T> extends OwningWait<T> {
  /** `works` is null once they have been started. */
  constructor(protected works: unknown[] | null) {
    super();
  }

  protected memberStarts(_member: Task, _index: number): void {}

  protected abstract memberSucceeded(member: Task, value: unknown): void;

  protected attempt(): Pending {
    this.origin.runInAsyncScope(this.startMembers, this, this.works as unknown[]);
    this.works = null;
    this.finishIfIdle();
    return PENDING;
  }

  private startMembers(works: unknown[]): void {
    for (let index = 0; index < works.length; index++) {
      const work = works[index];
      if (this.verdict !== null) {
        dropWork(work, new KilledError(`${this.call} cancelled this wait`));
      } else if (typeof work === 'function' || isGenerator(work)) {
        const thread = GreenThread.childOf(this.task, work, null);
        this.memberStarts(thread, index);
        this.adopt(thread);
      } else {
        const branch = new Branch(this, this.task.inherited, wait(work as PromiseLike<unknown>), null, this.origin);
        this.memberStarts(branch, index);
        this.members.add(branch);
        branch.run();
      }
    }
  }

  threadEnded(thread: GreenThread): void {
    if (thread.state === DONE || thread.state === FAILED) {
      return this.memberEnded(thread, thread.state === DONE, thread.outcome);
    }
    if (this.verdict === null) this.decide('error', new KilledError(`${thread} of ${this.call} was killed`));
    this.removeMember(thread);
  }

  memberEnded(member: Task, succeeded: boolean, outcome: unknown): void {
    if (succeeded) this.memberSucceeded(member, outcome);
    else this.memberFailed(member, outcome);
    this.removeMember(member);
  }

  protected override finishIfIdle(): void {
    if (this.works === null) super.finishIfIdle();
  }

  override abort(reason: unknown): void {
    if (!this.isStarted) for (const work of this.works ?? []) dropWork(work, reason);
    super.abort(reason);
  }
}

class All extends Combination<unknown[]> {
  private readonly places = new Map<Task, number>();
  private readonly results: unknown[] = [];

  protected get call(): string {
    return 'all()';
  }

  protected override memberStarts(member: Task, index: number): void {
    this.places.set(member, index);
    this.results.push(undefined);
  }

  protected memberSucceeded(member: Task, value: unknown): void {
    this.results[this.places.get(member) as number] = value;
    this.places.delete(member);
  }

  protected result(): unknown[] {
    return this.results;
  }
}

class Race extends Combination<unknown> {
  protected get call(): string {
    return 'race()';
  }

  protected override attempt(): Pending {
    // A call that is over already has had its effect, so no other work may have one too.
    const works = this.works as unknown[];
    const over = works.findIndex((work) => work instanceof Wait && work.isSettled);
    if (over > 0) works.unshift(...works.splice(over, 1));
    return super.attempt();
  }

  protected memberSucceeded(_member: Task, value: unknown): void {
    this.decide('value', value);
  }

  /** Its first member to end gives a verdict. */
  protected result(): undefined {}
}

function checkWorks(call: string, works: unknown): unknown[] {
  if (!Array.isArray(works)) throw invalidType(`${call} takes one array of work, not ${show(works)}`);
  for (const work of works) checkWork(call, work);
  return [...works];
}

/** Runs every work at once, and gives their results in order. The first failure kills the others and is rethrown. */
export function all<W extends readonly Work[] | []>(works: W): Waitable<{ -readonly [K in keyof W]: WorkResult<W[K]> }>;
export function all(works: unknown): Waitable<unknown> {
  return new All(checkWorks('all()', works));
}

/** Gives the outcome of the first work to end, once the others have been killed and have ended too. */
export function race<W extends readonly Work[] | []>(works: W): Waitable<WorkResult<W[number]>>;
export function race(works: unknown): Waitable<unknown> {
  const list = checkWorks('race()', works);
  if (list.length === 0) throw invalidType('race() needs at least one work, or it would wait for ever');
  return new Race(list);
}
