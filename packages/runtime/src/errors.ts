import { inspect } from 'node:util';

/** Gives an error class its own name and a stable code, on the prototype as the built-in errors have them. */
export function brand(Class: { prototype: Error }, name: string, code: string): void {
  const hidden = { writable: true, configurable: true };
  Object.defineProperties(Class.prototype, { name: { value: name, ...hidden }, code: { value: code, ...hidden } });
}

/** A thread, lock or condition was used against its rules. */
export class ThreadError extends Error {
  declare readonly code: string;
}
/** The work given to `timeout` ran out of time. */
export class TimeoutError extends Error {
  declare readonly code: string;
}
/** There is no value, because the thread or Ractor was killed or the wait was cancelled. */
export class KilledError extends Error {
  declare readonly code: string;
}
/** The main program waits for something that can no longer happen. */
export class DeadlockError extends Error {
  declare readonly code: string;
}
/** The queue or port is closed. */
export class ClosedError extends Error {
  declare readonly code: string;
}
/** A Ractor or port was used against its rules, or a limit was reached. */
export class RactorError extends Error {
  declare readonly code: string;
}
/** A body uses an outer name that cannot follow it to another worker. */
export class IsolationError extends RactorError {}
/** The value was moved away. */
export class MovedError extends RactorError {}
/** The value cannot be put in a message. */
export class UnsendableError extends RactorError {}
/** The port holds as many messages as its capacity allows. */
export class PortFullError extends RactorError {}
/** The pool's queue holds `maxQueue` calls. */
export class PoolFullError extends RactorError {}
/** The worker that ran the Ractor died. `cause` says why. */
export class WorkerLostError extends RactorError {}
/** No member of the cluster could be given the call, so it was not run. */
export class UnreachableError extends RactorError {}

brand(ThreadError, 'ThreadError', 'ERR_THREAD');
brand(TimeoutError, 'TimeoutError', 'ERR_TIMEOUT');
brand(KilledError, 'KilledError', 'ERR_KILLED');
brand(DeadlockError, 'DeadlockError', 'ERR_DEADLOCK');
brand(ClosedError, 'ClosedError', 'ERR_CLOSED');
brand(RactorError, 'RactorError', 'ERR_RACTOR');
brand(IsolationError, 'IsolationError', 'ERR_ISOLATION');
brand(MovedError, 'MovedError', 'ERR_MOVED');
brand(UnsendableError, 'UnsendableError', 'ERR_UNSENDABLE');
brand(PortFullError, 'PortFullError', 'ERR_PORT_FULL');
brand(PoolFullError, 'PoolFullError', 'ERR_POOL_FULL');
brand(WorkerLostError, 'WorkerLostError', 'ERR_WORKER_LOST');
brand(UnreachableError, 'UnreachableError', 'ERR_UNREACHABLE');

export const SHARING_ADVICE =
  'Start work that several callers share inside detached(), so that none of them cancels it.';

/** Thrown into work that is killed or timed out. It is no `Error`, and every later wait throws it again. */
export class Cancelled {
  readonly name = 'Cancelled';
  readonly reason: 'kill' | 'timeout';
  readonly message: string;
  /** It has no frames. Node reports a rejection as it is only if it has a stack, and prints this if it is uncaught. */
  readonly stack: string;

  constructor(reason: 'kill' | 'timeout' = 'kill') {
    this.reason = reason;
    this.message = reason === 'kill' ? 'the thread was killed' : 'the work timed out';
    this.stack = `Cancelled: ${this.message}. ${SHARING_ADVICE}`;
  }

  toString(): string {
    return `Cancelled: ${this.message}`;
  }

  /** It is printed only where it has left the work that it was aimed at. */
  [inspect.custom](): string {
    return this.stack;
  }
}

/** A short rendering of a bad argument for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxArrayLength: 4, maxStringLength: 60, breakLength: Infinity });
}

export function invalidType(message: string): TypeError {
  return Object.assign(new TypeError(message), { code: 'ERR_INVALID_ARG_TYPE' });
}

export function outOfRange(message: string): RangeError {
  return Object.assign(new RangeError(message), { code: 'ERR_OUT_OF_RANGE' });
}

export function checkDuration(call: string, ms: unknown): asserts ms is number {
  if (typeof ms !== 'number') throw invalidType(`${call} takes a time in milliseconds, not ${show(ms)}`);
  if (!(ms >= 0)) throw outOfRange(`${call} takes a time of 0 ms or more, not ${ms}`);
}

/**
 * Refuses an options argument that is no object or has a misspelt key. Read the options from the result, which has what
 * the object inherits from its own prototypes, but nothing from `Object.prototype`.
 */
export function checkOptions<T>(call: string, options: T, known: readonly string[]): T {
  if (typeof options !== 'object' || options === null) {
    throw invalidType(`${call} takes an options object, not ${show(options)}`);
  }
  const copy = Object.create(null) as Record<string, unknown>;
  for (let layer = options; layer === options || isOwnLayer(layer); layer = Object.getPrototypeOf(layer)) {
    const unknown = Object.keys(layer).find((key) => !known.includes(key));
    if (unknown !== undefined)
      throw invalidType(`${call} has no option "${unknown}"; its options are ${known.join(', ')}`);
    for (const key of known) if (Object.hasOwn(layer, key)) copy[key] = Reflect.get(options, key);
  }
  return copy as T;
}

/** False for the `Object.prototype` of any realm. */
function isOwnLayer(layer: object | null): boolean {
  return layer !== null && (Object.getPrototypeOf(layer) !== null || !Object.hasOwn(layer, 'isPrototypeOf'));
}

export function checkSignal(call: string, signal: unknown): asserts signal is AbortSignal | undefined {
  if (signal !== undefined && typeof (signal as AbortSignal | null)?.addEventListener !== 'function') {
    throw invalidType(`the signal of ${call} must be an AbortSignal, not ${show(signal)}`);
  }
}
