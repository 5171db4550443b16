import { describeBody, type Entry } from '#runtime:bodies';
import { checkOptions, checkSignal } from '#runtime:errors';
import { currentTask } from '#runtime:scheduler';
import { shield, WaitUntil } from '#runtime:tasks';
import type { Result, Sequence, Waitable } from '#runtime:waits';
import { Broadcast, Ready } from './broadcast.js';
import { Dispatcher } from './dispatcher.js';
import { MapSequence, PoolMapper } from './map.js';
import { checkPoolOptions, type PoolOptions } from './options.js';
import { PoolCall } from './pool-call.js';
import { type Item, StreamCall } from './stream.js';
import { LOAD_ONLY } from './tickets.js';

/** The ways to call a body: a pool has them, and so has what its `with` gives. */
export interface PoolCalls<A extends unknown[], R> {
  run(...args: A): Waitable<Result<R>>;
  stream(...args: A): Sequence<Item<R>>;
  map(items: Iterable<A[0]> | AsyncIterable<A[0]>): Sequence<Result<R>>;
}

type Body<A extends unknown[], R> = ((...args: A) => R) | Entry<(...args: A) => R>;

/** For a body with default parameters: `never` lets each take the type of its default. */
type WithDefaults<A extends unknown[], R> = (...args: unknown[] extends A ? [unknown, ...never[]] : A) => R;

/** Closes the pools that their owners have dropped. */
const dropped = new FinalizationRegistry<Dispatcher>((dispatcher) => dispatcher.close());

/** Undefined for what is not a pool. */
export let dispatcherOf: (pool: unknown) => Dispatcher | undefined;

/** Runs calls of one body on all workers. `A` is the body's arguments, and `R` what it returns. */
export class Pool<A extends unknown[] = unknown[], R = unknown> implements AsyncDisposable, Disposable {
  readonly #dispatcher: Dispatcher;

  static {
    dispatcherOf = (pool) => (#dispatcher in Object(pool) ? (pool as Pool).#dispatcher : undefined);
  }

  constructor(body: WithDefaults<A, R>, options?: PoolOptions);
  constructor(body: Body<A, R>, options?: PoolOptions);
  constructor(body: unknown, options: PoolOptions = {}) {
    const settings = checkPoolOptions(options);
    const { id, label } = describeBody(body, new.target);
    this.#dispatcher = new Dispatcher(id, settings.name ?? label, settings, currentTask().thread.group);
    dropped.register(this, this.#dispatcher);
  }

  get name(): string {
    return this.#dispatcher.name;
  }

  /** The calls that have their turn, cancelled ones that have yet to end included. */
  get running(): number {
    return Math.min(this.#dispatcher.occupied, this.#dispatcher.concurrency);
  }

  /** The calls that wait for their turn. */
  get queued(): number {
    return Math.min(this.#dispatcher.occupied - this.running, this.#dispatcher.unanswered);
  }

  /** The calls that have given their result or error. */
  get completed(): number {
    return this.#dispatcher.completed;
  }

  /** The workers that it uses now. */
  get workers(): number {
    return this.#dispatcher.workers.list.length;
  }

  /** Starts its workers, and loads the body on each. It fails as a call would. */
  ready(): Waitable<void> {
    const ready = new Ready(this.#dispatcher, [], { signal: undefined, bodyId: LOAD_ONLY });
    return ready.start() as Waitable<unknown> as Waitable<void>;
  }

  /** One call on each worker that it has. If it has none, it starts them. */
  broadcast(...args: A): Waitable<Result<R>[]> {
    return new Broadcast<Result<R>>(this.#dispatcher, args).start();
  }

  /** Starts a call. It fails with the body's own error; cancelling it stops the body at its next wait or safepoint. */
  run(...args: A): Waitable<Result<R>> {
    return new PoolCall<Result<R>>(this.#dispatcher, args, undefined).start();
  }

  /** Starts a call of an async generator function, and gives what it yields. */
  stream(...args: A): Sequence<Item<R>> {
    return new StreamCall<Item<R>>(this.#dispatcher, args, undefined).items();
  }

  /** Calls that `signal` cancels, which then fail with its reason; or calls of another body, within the same limits. */
  with<B extends unknown[], S>(options: { signal?: AbortSignal; body: WithDefaults<B, S> }): PoolCalls<B, S>;
  with<B extends unknown[], S>(options: { signal?: AbortSignal; body: Body<B, S> }): PoolCalls<B, S>;
  with(options: { signal?: AbortSignal }): PoolCalls<A, R>;
  with(options: { signal?: AbortSignal; body?: unknown }): PoolCalls<A, R> {
    const { signal, body } = checkOptions('pool.with()', options, ['signal', 'body']);
    checkSignal('pool.with()', signal);
    const chosen = { signal, bodyId: body === undefined ? 0 : describeBody(body, this.with).id };
    return {
      run: (...args) => new PoolCall<Result<R>>(this.#dispatcher, args, chosen).start(),
      stream: (...args) => new StreamCall<Item<R>>(this.#dispatcher, args, chosen).items(),
      map: (items) => new MapSequence(new PoolMapper(this.#dispatcher, this, chosen), items),
    };
  }

  /** One call for each item. The results come in order, and items are read only as fast as results are taken. */
  map(items: Iterable<A[0]> | AsyncIterable<A[0]>): Sequence<Result<R>> {
    return new MapSequence(new PoolMapper(this.#dispatcher, this), items);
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

  /** Cancels every call, which fails with `KilledError`, and closes the pool. */
  kill(): Waitable<void> {
    this.#dispatcher.kill();
    return this.close();
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(this.close());
  }

  [Symbol.dispose](): void {
    this.#dispatcher.close();
  }
}
