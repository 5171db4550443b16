// Waiting on one source: for a value, for a sequence of them, or until something holds.
import { PENDING, type Pending, Wait } from '../core/wait.js';
import type { Selectable, WaitList } from '../core/wait-list.js';
import type { Sequence, Waitable } from '../core/work.js';
import { ClosedError } from '../errors.js';

type Step<T> = IteratorResult<T, undefined>;

/** Takes one value from `source`, which `handle` stands for in reports. */
export class Take<T> extends Wait<T> {
  constructor(
    protected readonly source: Selectable<T>,
    private readonly handle: object,
  ) {
    super();
  }

  protected attempt(): T | Pending {
    const value = this.source.poll(this.task);
    if (value === PENDING) this.source.waiters(this.task).add(this);
    return value;
  }

  protected override withdraw(): void {
    if (this.wasWoken) this.source.passWake();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return this.source.describe();
  }

  override get subject(): object {
    return this.handle;
  }
}

class Next<T> extends Take<unknown> {
  private readonly sequence: SourceSequence<T>;

  constructor(sequence: SourceSequence<T>, source: Selectable<T>, handle: object) {
    super(source, handle);
    this.sequence = sequence;
  }

  protected override attempt(): Step<T> | Pending {
    const { sequence } = this;
    if (sequence.isOver) return { done: true, value: undefined };
    sequence.waiting?.delete(this);
    try {
      const value = super.attempt();
      if (value !== PENDING) return { done: false, value: value as T };
    } catch (error) {
      if (error instanceof ClosedError) return { done: true, value: undefined };
      throw error;
    }
    (sequence.waiting ??= new Set()).add(this);
    return PENDING;
  }

  protected override withdraw(): void {
    this.sequence.waiting?.delete(this);
    super.withdraw();
  }

  finish(): void {
    const { wasWoken } = this;
    this.sequence.waiting?.delete(this);
    this.succeed({ done: true, value: undefined });
    if (wasWoken) this.source.passWake();
  }

  override get isListener(): boolean {
    return true;
  }
}

/** The answer to `return()`. A loop that is being left must not be interrupted again on its way out. */
class Returned<T> extends Wait<Step<T>> {
  protected attempt(): Step<T> {
    return { done: true, value: undefined };
  }

  protected override get checksOnEntry(): boolean {
    return false;
  }

  describe(): string {
    return 'the end of a loop';
  }
}

/** The values of `source`, until it throws ClosedError. Leaving the loop leaves the source open. */
export class SourceSequence<T> implements Sequence<T> {
  isOver = false;
  waiting: Set<Next<T>> | null = null;

  constructor(
    private readonly source: Selectable<T>,
    private readonly handle: object,
  ) {}

  next(): Waitable<Step<T>> {
    return new Next(this, this.source, this.handle) as Waitable<unknown> as Waitable<Step<T>>;
  }

  /** Also ends a `next()` that still waits, as when a stream is destroyed, so that it takes nothing. */
  return(): Waitable<Step<T>> {
    this.isOver = true;
    if (this.waiting !== null) for (const next of this.waiting) next.finish();
    return new Returned<T>();
  }

  [Symbol.asyncIterator](): this {
    return this;
  }
}

/** Waits in `waiters` until `isOver` says so. */
export class WaitUntil extends Wait<void> {
  constructor(
    private readonly what: string,
    private readonly waiters: WaitList,
    private readonly isOver: () => boolean,
    private readonly isUpToThreads = () => true,
  ) {
    super();
  }

  protected attempt(): void | Pending {
    if (this.isOver()) return;
    this.waiters.add(this);
    return PENDING;
  }

  override get dependsOnThreads(): boolean {
    return this.isUpToThreads();
  }

  describe(): string {
    return this.what;
  }
}
