import { settings } from '#runtime:basics';
import { describeBody, type Entry } from '#runtime:bodies';
import { checkOptions, checkSignal, outOfRange, show } from '#runtime:errors';
import { currentTask } from '#runtime:scheduler';
import { shield, WaitUntil } from '#runtime:tasks';
import type { Result, Sequence, Waitable } from '#runtime:waits';
import { Dispatcher } from './dispatcher.js';
import { MapSequence } from './map.js';
import { PoolCall } from './pool-call.js';
import { type Item, StreamCall } from './stream.js';

export interface PoolOptions {
  /** How many calls may run at once. By default, the number of workers. */
  concurrency?: number;
  /** How many more may wait. A call beyond that gets `PoolFullError`. No limit by default. */
  maxQueue?: number;
  /** Gives it workers of its own, so that a cancelled call is stopped even if it never waits. */
  dedicated?: boolean;
}

/** Closes the pools that their owners have dropped. */
const dropped = new FinalizationRegistry<Dispatcher>((dispatcher) => dispatcher.close());

function checkCount(name: string, value: number, least: number, mayBeInfinite: boolean): void {
  if ((Number.isInteger(value) && value >= least) || (mayBeInfinite && value === Infinity)) return;
  throw outOfRange(`the ${name} of a pool must be a whole number of ${least} or more, not ${show(value)}`);
}

/** Runs calls of one body on all workers. `A` is the body's arguments, and `R` what it returns. */
export class Pool<A extends unknown[] = unknown[], R = unknown> implements AsyncDisposable, Disposable {
  readonly #dispatcher: Dispatcher;

  constructor(body: ((...args: A) => R) | Entry<(...args: A) => R>, options: PoolOptions = {}) {
    checkOptions('new Pool()', options, ['concurrency', 'maxQueue', 'dedicated']);
    const { concurrency = settings.maxCpu, maxQueue = Infinity, dedicated = false } = options;
    checkCount('concurrency', concurrency, 1, false);
    checkCount('maxQueue', maxQueue, 0, true);
    const limits = { concurrency, maxQueue, dedicated };
    this.#dispatcher = new Dispatcher(describeBody(body, new.target), limits, currentTask().thread.group);
    dropped.register(this, this.#dispatcher);
  }

  /** The calls that wait for their turn. */
  get queued(): number {
    return Math.max(0, this.#dispatcher.unanswered - this.#dispatcher.concurrency);
  }

  /** Starts a call. It fails with the body's own error; cancelling it stops the body at its next wait or safepoint. */
  run(...args: A): Waitable<Result<R>> {
    return new PoolCall<Result<R>>(this.#dispatcher, args, undefined).start();
  }

  /** Starts a call of an async generator function, and gives what it yields. */
  stream(...args: A): Sequence<Item<R>> {
    return new StreamCall<Item<R>>(this.#dispatcher, args, undefined).items();
  }

  /** Calls that `signal` cancels. They then fail with its reason. */
  with(options: { signal?: AbortSignal }): { run(...args: A): Waitable<Result<R>> } {
    checkOptions('pool.with()', options, ['signal']);
    const { signal } = options;
    checkSignal('pool.with()', signal);
    return { run: (...args) => new PoolCall<Result<R>>(this.#dispatcher, args, { signal, bodyId: 0 }).start() };
  }

  /** One call for each item. The results come in order, and items are read only as fast as results are taken. */
  map(items: Iterable<A[0]> | AsyncIterable<A[0]>): Sequence<Result<R>> {
    return new MapSequence(this.#dispatcher, items, this);
  }

  /** Refuses new calls, and ends the pool's Ractors after the calls already made. */
  close(): Waitable<void> {
    const dispatcher = this.#dispatcher;
    const what = "the end of a pool's calls in close()";
    dispatcher.close();
    return new WaitUntil(
      what,
      dispatcher.closers,
      () => dispatcher.isClosed,
      () => dispatcher.isSimulated,
    ).start(true);
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(this.close());
  }

  [Symbol.dispose](): void {
    this.#dispatcher.close();
  }
}
