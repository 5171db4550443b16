import { invalidType, outOfRange, show } from '#runtime:errors';

/** Refuses anything but a whole number from `least` to `most`. `what` is, say, "the length of read". */
export function checkCount(
  what: string,
  value: unknown,
  least = 0,
  most = Number.MAX_SAFE_INTEGER,
): asserts value is number {
  if (typeof value !== 'number') throw invalidType(`${what} must be a number, not ${show(value)}`);
  if (Number.isInteger(value) && value >= least && value <= most) return;
  const range = most === Number.MAX_SAFE_INTEGER ? `of ${least} or more` : `from ${least} to ${most}`;
  throw outOfRange(`${what} must be a whole number ${range}, not ${value}`);
}

export function checkFlag(what: string, value: unknown): asserts value is boolean {
  if (typeof value !== 'boolean') throw invalidType(`${what} must be true or false, not ${show(value)}`);
}
