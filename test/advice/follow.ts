import { expect } from 'vitest';
import { errorOf } from '../support/common.js';

/** Checks that `misuse` throws or rejects, with a message that has `advice` in it. */
export async function advises(advice: string | RegExp, misuse: () => unknown): Promise<void> {
  const error = await errorOf((async () => misuse())());
  expect(`${error.message}\n${error.cause?.message}`).toMatch(advice);
}
