import { inspect } from 'node:util';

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

/** Refuses an options argument that is no object or has a misspelt key. */
export function checkOptions(call: string, options: unknown, known: readonly string[]): void {
  if (typeof options !== 'object' || options === null) {
    throw invalidType(`${call} takes an options object, not ${show(options)}`);
  }
  for (const key in options) {
    if (!known.includes(key)) throw invalidType(`${call} has no option "${key}"; its options are ${known.join(', ')}`);
  }
}

export function checkSignal(call: string, signal: unknown): asserts signal is AbortSignal | undefined {
  if (signal !== undefined && typeof (signal as AbortSignal | null)?.addEventListener !== 'function') {
    throw invalidType(`the signal of ${call} must be an AbortSignal, not ${show(signal)}`);
  }
}
