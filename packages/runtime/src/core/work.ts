import { invalidType, show } from '../errors.js';
import { Wait } from './wait.js';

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

const tagOf = (value: unknown): unknown => (value as { [Symbol.toStringTag]?: unknown } | null)?.[Symbol.toStringTag];

export function isGeneratorFunction(value: unknown): boolean {
  return typeof value === 'function' && tagOf(value) === 'GeneratorFunction';
}

export function isGenerator(value: unknown): value is Op<unknown> {
  return tagOf(value) === 'Generator';
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | null)?.then === 'function';
}

export function checkBody(call: string, body: unknown): asserts body is (...args: unknown[]) => unknown {
  if (typeof body !== 'function') {
    const hint = isGenerator(body) || isThenable(body) ? ': pass the function itself, then its arguments' : '';
    throw invalidType(`${call} takes a generator, async or plain function, not ${show(body)}${hint}`);
  }
  if (tagOf(body) === 'AsyncGeneratorFunction') {
    throw invalidType(`${call} cannot run an async generator: use function* with yield*, or async with await`);
  }
}

export function checkWork(call: string, work: unknown): void {
  if (typeof work === 'function') return checkBody(call, work);
  if (isThenable(work) || isGenerator(work)) return;
  throw invalidType(`${call} takes a function, a generator, a Waitable or a promise, not ${describeNonWork(work)}`);
}

function describeNonWork(work: unknown): string {
  const { value, next } = Object(work) as { value?: unknown; next?: unknown };
  if (typeof next === 'function' && Symbol.asyncIterator in (work as object))
    return 'a stream of items, as an async generator gives: pass an async function that reads it with for await';
  return `${show(work)}${typeof value === 'function' ? ': pass its value()' : ''}`;
}

export function isAsyncFunction(value: unknown): boolean {
  return tagOf(value) === 'AsyncFunction';
}

/** Disposes of work that is cancelled before it is run. It may have begun by itself, and must not fail unhandled. */
export function dropWork(work: unknown, reason: unknown): void {
  if (work instanceof Wait) work.drop(reason);
  else if (work instanceof Promise) work.catch(() => {});
}

export function strayYield(value: unknown): TypeError {
  const remedy =
    value instanceof Wait || isGenerator(value)
      ? 'write yield* instead of yield'
      : isThenable(value)
        ? 'write yield* wait(promise) instead of yield'
        : 'a thread waits only with yield*, and gives up its turn with yield* Thread.pass()';
  const what = value instanceof Wait ? 'a Waitable' : show(value);
  return Object.assign(new TypeError(`a green thread yielded ${what}: ${remedy}`), { code: 'ERR_BARE_YIELD' });
}
