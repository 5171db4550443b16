declare const suspension: unique symbol;

/** What a green thread's generator yields to the scheduler. Only `yield*` on a Waitable makes one. */
export interface Suspension {
  readonly [suspension]: true;
}

/** What a green-thread generator returns. Call one with `yield*`, or with `run`. */
export type Op<T = void> = Generator<Suspension, T, unknown>;

/** A call that may wait: `yield*` it in a green thread, or `await` it in async code. It runs once. */
export interface Waitable<T = void> extends Promise<T> {
  [Symbol.iterator](): Iterator<Suspension, T, unknown>;
}

/** An async iterable whose `next()` is a Waitable, so that both kinds of code can loop over it. */
export interface Sequence<T> extends AsyncIterable<T> {
  next(): Waitable<IteratorResult<T, undefined>>;
  return(): Waitable<IteratorResult<T, undefined>>;
  [Symbol.asyncIterator](): Sequence<T>;
}

/** A body without arguments, or what one returns. */
export type Work<T = unknown> = Op<T> | PromiseLike<T> | (() => Op<T> | PromiseLike<T> | T);

/** The result of a body that returns `R`. */
export type Result<R> = R extends Generator<unknown, infer T, never> ? T : Awaited<R>;

/** The result of the work `W`. */
export type WorkResult<W> = W extends () => infer R ? Result<R> : Result<W>;

export type Status = 'ready' | 'running' | 'waiting' | 'done' | 'killed' | 'failed';
