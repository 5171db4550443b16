import type { Ending } from '#runtime:calls';
import { type Packet, type Undo, undoImports } from '#runtime:codec';
import { invalidType, show } from '#runtime:errors';
import { currentTask, Fifo } from '#runtime:scheduler';
import type { Task } from '#runtime:threads';
import { PENDING, type Pending, type Sequence, Wait, type Waitable, WaitList, type WaitState } from '#runtime:waits';
import type { Dispatcher } from './dispatcher.js';
import { PoolCall } from './pool-call.js';

type Step<T> = IteratorResult<T, undefined>;
const DONE = { done: true, value: undefined } as const;

/** One item's call, and its outcome until that is asked for. */
class Slot<T> extends PoolCall<T> {
  private readonly readers: WaitList;
  readonly undo: Undo = [];

  constructor({ dispatcher, readers }: MapSequence<T>, item: unknown) {
    super(dispatcher, [item], undefined);
    this.readers = readers;
  }

  protected override get obeysMaxQueue(): boolean {
    return false;
  }

  override answered(ending: Ending, packet: Packet | null): void {
    super.answered(ending, packet, this.undo);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    super.settle(state, outcome);
    this.readers.wakeAll();
  }
}

class Next<T> extends Wait<Step<T>> {
  constructor(private readonly sequence: MapSequence<T>) {
    super();
  }

  protected attempt(): Step<T> | Pending {
    const step = this.sequence.take(this);
    if (step === PENDING) this.sequence.readers.add(this);
    return step;
  }

  protected override withdraw(): void {
    this.sequence.leave(this);
  }

  /** A loop that is being left must not be interrupted again on its way out. */
  protected override get checksOnEntry(): boolean {
    return !this.sequence.isOver;
  }

  /** An async source may be waiting for anything. */
  override get dependsOnThreads(): boolean {
    return !this.sequence.isPulling && this.sequence.dispatcher.isSimulated;
  }

  /** While it waits only for its source, it is as much a background listener as a loop over that source. */
  override get isListener(): boolean {
    return this.sequence.isPulling && this.sequence.slots.size === 0;
  }

  describe(): string {
    return 'the next result of pool.map()';
  }
}

/** The results of one call for each item, in order. It reads ahead by at most twice the pool's concurrency. */
export class MapSequence<T> implements Sequence<T> {
  readonly creator: Task = currentTask();
  readonly readers = new WaitList();
  isOver = false;
  /** Held, since a pool that is collected closes. */
  readonly pool: object;
  readonly dispatcher: Dispatcher;
  private readonly items: Iterator<unknown> | AsyncIterator<unknown>;
  private readonly isAsync: boolean;
  readonly slots = new Fifo<Slot<T>>();
  /** Those who have asked and not been answered, in order, so that results go out in the order of the `next` calls. */
  private readonly line = new Set<object>();
  private hasMoreItems = true;
  isPulling = false;

  constructor(dispatcher: Dispatcher, source: Iterable<unknown> | AsyncIterable<unknown>, pool: object) {
    const { [Symbol.asyncIterator]: iterateAsync, [Symbol.iterator]: iterate } = Object(source);
    if (typeof (iterateAsync ?? iterate) !== 'function' || source instanceof Wait) {
      throw invalidType(`pool.map() takes an iterable or an async iterable, not ${show(source)}`);
    }
    this.dispatcher = dispatcher;
    this.pool = pool;
    this.isAsync = iterateAsync !== undefined;
    this.items = (iterateAsync ?? iterate).call(source);
  }

  next(): Waitable<Step<T>> {
    return new Next(this);
  }

  /** Cancels the calls whose results have not been taken. */
  return(): Waitable<Step<T>> {
    this.stop();
    return new Next(this);
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  take(reader: object): Step<T> | Pending {
    const { slots, line } = this;
    line.add(reader);
    this.fill();
    if (line.values().next().value !== reader) return PENDING;
    if (slots.size === 0 ? this.hasMoreItems : !slots.at(0).isSettled) return PENDING;
    this.leave(reader);
    if (slots.size === 0) return DONE;
    try {
      const value = slots.shift().unwrap();
      this.fill();
      return { done: false, value };
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  leave(reader: object): void {
    this.line.delete(reader);
    this.readers.wakeAll();
  }

  private fill(): void {
    const { concurrency, maxQueue } = this.dispatcher;
    const window = concurrency + Math.min(concurrency, maxQueue);
    while (this.hasMoreItems && !this.isPulling && this.slots.size < window) {
      if (this.isAsync) return this.pull();
      try {
        this.add(this.items.next() as IteratorResult<unknown>);
      } catch (error) {
        this.addFailure(error);
      }
    }
  }

  /** In its creator's context, so that a timeout around one `next()` does not reach the source. */
  private pull(): void {
    this.isPulling = true;
    this.creator.context.runInAsyncScope(async () => {
      await undefined;
      try {
        if (this.hasMoreItems) this.add(await this.items.next());
      } catch (error) {
        this.addFailure(error);
      }
      this.isPulling = false;
      this.fill();
      this.readers.wakeAll();
    });
  }

  private add(step: IteratorResult<unknown>): void {
    if (step.done) this.hasMoreItems = false;
    if (!this.hasMoreItems) return;
    const slot = new Slot(this, step.value);
    this.slots.push(slot);
    if (slot.startDetached(this.creator).isSettled) this.closeSource();
  }

  private addFailure(error: unknown): void {
    this.hasMoreItems = false;
    if (this.isOver) return;
    const slot = new Slot(this, undefined);
    this.slots.push(slot);
    slot.drop(error);
  }

  private stop(): void {
    this.isOver = true;
    while (this.slots.size > 0) {
      const slot = this.slots.pop();
      undoImports(slot.undo);
      slot.abort(undefined);
    }
    this.readers.wakeAll();
    this.closeSource();
  }

  private closeSource(): void {
    if (!this.hasMoreItems) return;
    this.hasMoreItems = false;
    // Not waited for: an async source answers only after its pending item, which may never come. Its error is dropped,
    // as it is when an error ends a `for` loop, so that it cannot hide the call's.
    void (async () => this.items.return?.())().catch(() => {});
  }
}
