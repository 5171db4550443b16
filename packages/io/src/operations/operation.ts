import { Cancellation, Subtask, type Task } from '#runtime:threads';
import { PENDING, type Pending, Wait } from '#runtime:waits';
import type { Channel, Queued } from '../channel/channel.js';
import { closedByAnother, closedStream, IOError } from '../errors.js';
import { type Scope, scopeOf } from '../hooks/scope.js';
import { READABLE } from '../pollers/poller.js';

/** What users hold. An operation keeps it, so that it is not collected meanwhile. */
export interface Face {
  readonly channel: Channel;
}

/** System calls in a row, after which an operation lets other threads run. */
export const CALLS_PER_TURN = 16;

const ENTERED = 1;
const QUEUED = 2;
const OBSERVING = 4;

export function checkMode({ facts: { mode } }: Channel, ability: 'readable' | 'writable'): void {
  if (ability === 'readable' ? mode.readable : mode.writable) return;
  throw new IOError(`not opened for ${ability === 'readable' ? 'reading' : 'writing'}: its mode is '${mode.name}'`);
}

type HookEnd = (succeeded: boolean, outcome: unknown) => void;

class HookTask extends Subtask {
  private readonly ended: HookEnd;

  constructor(caller: Wait<unknown>, scope: Scope, work: () => unknown, ended: HookEnd) {
    super(
      caller,
      { ...caller.task.inherited, ioScheduler: Object.setPrototypeOf(scope, null) },
      work,
      null,
      caller.task.context,
    );
    this.ended = ended;
  }

  override get hasOwnSignal(): boolean {
    return true;
  }

  protected onEnd(succeeded: boolean, outcome: unknown): void {
    this.ended(succeeded, outcome);
  }
}

/**
 * A wait on one descriptor. From its first system call until it ends it is one of the users that a close wakes and
 * waits for. Whatever wakes it, it looks at the descriptor again, so a close needs no other way in.
 */
export abstract class Operation<T> extends Wait<T> implements Queued {
  ahead: Queued | null = null;
  behind: Queued | null = null;
  finishesFirst = false;
  private marks = 0;
  private hook: Task | null = null;

  constructor(readonly face: Face) {
    super();
    face.channel.checkNotMoved();
  }

  get channel(): Channel {
    return this.face.channel;
  }

  /** As `attempt`, on a descriptor that is open. It calls `enter` before it touches the number. */
  protected abstract proceed(): T | Pending;

  /** Runs once, however it ends. */
  protected cleanUp(): void {}

  get isWrite(): boolean {
    return false;
  }

  get isForgotten(): boolean {
    return false;
  }

  override get subject(): object {
    return this.face;
  }

  override get child(): Task | null {
    return this.hook;
  }

  protected get mayOutliveClose(): boolean {
    const { state, descriptor } = this.channel;
    return this.finishesFirst && (state === 'attached' || !descriptor.isGivenUp);
  }

  /** Whether a hook makes it on behalf of a write that a close lets finish. */
  protected get isPartOfLastWrite(): boolean {
    const write = scopeOf(this.task)?.writing;
    return write?.channel === this.channel && write.finishesFirst;
  }

  protected attempt(): T | Pending {
    let value: T | Pending;
    try {
      if (!this.channel.isOpen && !this.mayOutliveClose) throw this.whyUnusable();
      value = this.hook === null ? this.proceed() : PENDING;
    } catch (error) {
      this.withdraw();
      throw error;
    }
    if (value !== PENDING) this.withdraw();
    else if (this.hook === null) this.holdProcess();
    return value;
  }

  private whyUnusable(): Error {
    this.channel.checkNotMoved();
    return this.marks & ENTERED ? closedByAnother() : closedStream();
  }

  protected override withdraw(): void {
    const { marks, channel, hook } = this;
    this.marks = 0;
    if (hook !== null) {
      this.hook = null;
      hook.cancel(new Cancellation('kill'));
    }
    this.cleanUp();
    if (marks & OBSERVING) channel.descriptor.unobserve(this);
    if (marks & QUEUED) channel.endTurn(this);
    if (marks & ENTERED) channel.descriptor.leave();
  }

  protected enter(): void {
    if (this.marks & ENTERED) return;
    if (this.mayOutliveClose) this.channel.descriptor.enterAgain();
    else if (!this.channel.descriptor.enter()) throw closedStream();
    this.marks |= ENTERED;
  }

  /** Whether its turn on the channel has come. If not, it will be woken. */
  protected takeTurn(): boolean {
    this.enter();
    this.marks |= QUEUED;
    if (this.channel.takeTurn(this)) return true;
    // A handle that is gone is no longer told of its descriptor, so the operation must listen for itself.
    if (this.ahead === null) this.observe();
    return false;
  }

  protected giveUpTurn(): void {
    if (this.marks & QUEUED) this.channel.endTurn(this);
    this.marks &= ~QUEUED;
  }

  /** Has any change of the descriptor wake it. */
  protected observe(): void {
    this.marks |= OBSERVING;
    this.channel.descriptor.observe(this);
  }

  /** Waits until the descriptor may be ready, in the wait hook if there is one. */
  protected park(direction: number): Pending {
    const { channel, face } = this;
    const wait = scopeOf(this.task)?.wait;
    if (wait === undefined) {
      channel.descriptor.park(this, direction);
      return PENDING;
    }
    const reads = direction === READABLE;
    return this.callHook(
      reads ? { reading: channel } : { writing: scopeOf(this.task)?.writing ?? this },
      () => wait(face, reads ? 'readable' : 'writable'),
      () => (channel.descriptor.drained = false),
    );
  }

  /** Lets other threads run, and then goes on. */
  protected pause(): Pending {
    this.wake();
    return PENDING;
  }

  /**
   * Runs a hook in the waiter's thread, hands its result to `accept`, and attempts again. Interrupts go to the hook.
   * `ended` comes first, even if the operation is over by then, and is told whether `accept` follows.
   */
  protected callHook(
    scope: Scope,
    work: () => unknown,
    accept: (result: unknown) => void,
    ended?: (accepted: boolean) => void,
  ): Pending {
    this.enter();
    this.observe();
    const onEnd: HookEnd = (succeeded, outcome) => {
      const isWanted = this.hook === hook;
      scope.reading = scope.writing = undefined;
      ended?.(isWanted && succeeded);
      if (!isWanted) return;
      this.hook = null;
      try {
        if (!succeeded) throw outcome;
        accept(outcome);
      } catch (error) {
        this.withdraw();
        return this.fail(error);
      }
      // The hook may have finished without meeting an interrupt that was meant for this wait.
      if (this.isForgotten || !this.task.alerted || !this.abortIfInterrupted()) this.wake();
    };
    const hook: Task = new HookTask(this, scope, work, onEnd);
    this.hook = hook;
    this.task.runNested(hook);
    return PENDING;
  }
}
