import { outOfRange, show } from '#runtime:errors';
import { Region } from '../buffer/region.js';
import { EXTERNAL, Storage } from '../buffer/storage.js';

/** Lends memory to a hook: locked until the result is called, and invalid from then on. */
export function lendToHook(bytes: Buffer, flags: number): [Region, () => void] {
  const storage = Storage.over(bytes, EXTERNAL | flags);
  storage.operationLocks++;
  const takeBack = (): void => {
    storage.operationLocks--;
    storage.invalidate('it was lent to a hook that has returned');
  };
  return [new Region(storage), takeBack];
}

export function checkHookResult(hook: string, count: unknown, least: number, most: number): asserts count is number {
  if (Number.isInteger(count) && (count as number) >= least && (count as number) <= most) return;
  throw outOfRange(
    `the ${hook} hook must return how many of its buffer's bytes it dealt with, from ${least} to ${most}, not ${show(count)}`,
  );
}
