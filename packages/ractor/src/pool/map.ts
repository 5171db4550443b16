import { type Ending, NO_MORE, Results, ResultSequence, type Step, withStoresOf } from '#runtime:calls';
import { type Packet, type Undo, undoImports } from '#runtime:codec';
import { currentContext, currentTask, Fifo } from '#runtime:scheduler';
import { onAbort } from '#runtime:tasks';
import type { Task } from '#runtime:threads';
import { PENDING, type Pending, type Wait, type WaitState } from '#runtime:waits';
import type { Dispatcher } from './dispatcher.js';
import { type Source, sourceOf } from './map-source.js';
import { type CallOptions, PoolCall } from './pool-call.js';

/** One item's call, and its outcome until that is asked for. */
type Slot<T> = Wait<T> & { readonly undo?: Undo };

/** What a `map` makes its calls with: a pool, or the pools of a cluster. */
export interface Mapper<T> {
  /** How many items may be read ahead. */
  readonly window: number;
  readonly isSimulated: boolean;
  /** What cancels its calls. The `map` must end too, even if it has none just then. */
  readonly signal: AbortSignal | undefined;
  /** A call that has not started, and that will wake the reader of `results` when it settles. */
  slotFor(item: unknown, results: Results<T>): Slot<T>;
}

class PoolSlot<T> extends PoolCall<T> {
  readonly undo: Undo = [];

  constructor(
    { dispatcher, options }: PoolMapper<T>,
    item: unknown,
    private readonly results: Results<T>,
  ) {
    super(dispatcher, [item], options);
  }

  protected override get obeysMaxQueue(): boolean {
    return false;
  }

  override answered(ending: Ending, packet: Packet | null): void {
    super.answered(ending, packet, this.undo);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    super.settle(state, outcome);
    this.results.wakeReader();
  }
}

export class PoolMapper<T> implements Mapper<T> {
  readonly window: number;

  /** `pool` is held, since a pool that is collected closes. */
  constructor(
    readonly dispatcher: Dispatcher,
    readonly pool: object,
    readonly options?: CallOptions,
  ) {
    this.window = dispatcher.concurrency + Math.min(dispatcher.concurrency, dispatcher.maxQueue);
  }

  get signal(): AbortSignal | undefined {
    return this.options?.signal;
  }

  get isSimulated(): boolean {
    return this.dispatcher.isSimulated;
  }

  slotFor(item: unknown, results: Results<T>): Slot<T> {
    return new PoolSlot(this, item, results);
  }
}

/** The results of one call for each item, in order. */
class Mapping<T> extends Results<T> {
  readonly creator: Task = currentTask();
  /** Calls are made as results are taken, but carry the stores that `map()` was called with. */
  private readonly origin = currentContext();
  isOver = false;
  readonly slots = new Fifo<Slot<T>>();
  private hasMoreItems = true;
  isPulling = false;
  /** Set only while a reader waits for the source, or the signal would keep a `map` that has been dropped. */
  private stopListening: (() => void) | null = null;

  constructor(
    private readonly mapper: Mapper<T>,
    private readonly source: Source,
  ) {
    super();
  }

  protected poll(): Step<T> | Pending {
    const { slots } = this;
    this.fill();
    if (slots.size === 0) return this.hasMoreItems ? this.awaitSource() : NO_MORE;
    if (!slots.at(0).isSettled) return PENDING;
    try {
      const value = slots.shift().unwrap();
      this.fill();
      return { done: false, value };
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  private awaitSource(): Pending {
    const { signal } = this.mapper;
    if (signal?.aborted) {
      this.stop();
      throw signal.reason;
    }
    if (signal !== undefined) this.stopListening ??= onAbort(signal, () => this.wakeReader());
    return PENDING;
  }

  override wakeReader(): void {
    this.stopListening?.();
    this.stopListening = null;
    super.wakeReader();
  }

  /** An async source may be waiting for anything. */
  get dependsOnThreads(): boolean {
    return !this.isPulling && this.mapper.isSimulated;
  }

  /** While it waits only for its source, it is as much a background listener as a loop over that source. */
  override get isListener(): boolean {
    return this.isPulling && this.slots.size === 0;
  }

  describe(): string {
    return 'the next result of pool.map()';
  }

  private fill(): void {
    const { window } = this.mapper;
    while (this.hasMoreItems && !this.isPulling && this.slots.size < window) {
      if (this.source.isAsync) return this.pull();
      try {
        this.add(this.source.next() as IteratorResult<unknown>);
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
        if (this.hasMoreItems) this.add(await this.source.next());
      } catch (error) {
        this.addFailure(error);
      }
      this.isPulling = false;
      this.fill();
      this.wakeReader();
    });
  }

  private add(step: IteratorResult<unknown>): void {
    if (step.done) this.hasMoreItems = false;
    if (!this.hasMoreItems) return;
    const slot = this.mapper.slotFor(step.value, this);
    this.slots.push(slot);
    if (withStoresOf(this.origin, () => slot.startDetached(this.creator)).isSettled) this.closeSource();
  }

  private addFailure(error: unknown): void {
    this.hasMoreItems = false;
    if (this.isOver) return;
    const slot = this.mapper.slotFor(undefined, this);
    this.slots.push(slot);
    slot.drop(error);
  }

  /** Cancels the calls whose results have not been taken. */
  stop(): void {
    this.isOver = true;
    while (this.slots.size > 0) {
      const slot = this.slots.pop();
      slot.abort(undefined);
      if (slot.undo !== undefined) undoImports(slot.undo);
    }
    this.wakeReader();
    this.closeSource();
  }

  private closeSource(): void {
    if (!this.hasMoreItems) return;
    this.hasMoreItems = false;
    // Not waited for: an async source answers only after its pending item, which may never come. Its error is dropped,
    // as it is when an error ends a `for` loop, so that it cannot hide the call's.
    void (async () => this.source.close())().catch(() => {});
  }
}

export class MapSequence<T> extends ResultSequence<T> {
  constructor(mapper: Mapper<T>, items: Iterable<unknown> | AsyncIterable<unknown>) {
    super(new Mapping(mapper, sourceOf(items)));
  }
}
