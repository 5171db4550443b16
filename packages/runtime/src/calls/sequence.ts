// What `pool.map()` and a stream have in common: results that go out in the order of the `next()` calls.
import { WaitList } from '../core/wait-list.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import type { Sequence, Waitable } from '../core/work.js';

export type Step<T> = IteratorResult<T, undefined>;

export const NO_MORE: Step<never> = Object.freeze({ done: true, value: undefined });

/** Where the results come from. It calls `wakeReader` when it may have something new. */
export abstract class Results<T> {
  /** Those who have asked and not been answered, in order. One that is woken keeps its place. */
  protected readonly readers = new WaitList();
  private isPolling = false;

  /** The next result, the error that ends them, or PENDING. */
  protected abstract poll(reader: Wait<unknown>): Step<T> | Pending;
  /** For `return()`: gives up what has not been taken. */
  abstract stop(): void;
  abstract describe(): string;
  abstract get dependsOnThreads(): boolean;

  get isListener(): boolean {
    return false;
  }

  /** The call that they come from, if it is one. */
  get subject(): object | undefined {
    return undefined;
  }

  /** A `for await` was interrupted in its `next()`, and so ends without calling `return()`. */
  loopInterrupted(): void {}

  take(reader: Wait<unknown>): Step<T> | Pending {
    const { readers } = this;
    if (readers.size > 0 && readers.first !== reader) {
      readers.add(reader);
      return PENDING;
    }
    let step: Step<T> | Pending | undefined;
    this.isPolling = true;
    try {
      return (step = this.poll(reader));
    } finally {
      this.isPolling = false;
      if (step === PENDING && !reader.isSettled) {
        readers.add(reader);
      } else if (readers.size > 0) {
        if (reader.list !== null) readers.remove(reader);
        this.wakeReader();
      }
    }
  }

  wakeReader(): void {
    if (!this.isPolling) this.readers.first?.wake();
  }
}

class Next<T> extends Wait<Step<T>> {
  constructor(private readonly sequence: ResultSequence<T>) {
    super();
  }

  protected attempt(): Step<T> | Pending {
    return this.sequence.results.take(this);
  }

  protected override withdraw(): void {
    this.sequence.results.wakeReader();
  }

  override abort(reason: unknown): void {
    if (this.isSettled) return;
    super.abort(reason);
    if (this.sequence.isInLoop) this.sequence.results.loopInterrupted();
  }

  override get dependsOnThreads(): boolean {
    return this.sequence.results.dependsOnThreads;
  }

  override get subject(): object | undefined {
    return this.sequence.results.subject;
  }

  override get isListener(): boolean {
    return this.sequence.results.isListener;
  }

  describe(): string {
    return this.sequence.results.describe();
  }
}

/** The answer to `return()`. A loop that is being left must not be interrupted again on its way out. */
class Returned<T> extends Next<T> {
  protected override get checksOnEntry(): boolean {
    return false;
  }
}

/** What the user holds. Its results lead back to it only while someone waits, so it can be collected. */
export class ResultSequence<T> implements Sequence<T> {
  isInLoop = false;

  constructor(readonly results: Results<T>) {}

  next(): Waitable<Step<T>> {
    return new Next(this);
  }

  return(): Waitable<Step<T>> {
    this.results.stop();
    return new Returned(this);
  }

  [Symbol.asyncIterator](): Sequence<T> {
    this.isInLoop = true;
    return this;
  }
}
