import { expect } from 'vitest';
import { type Finished, runProgram } from './program.js';

/** What a program printed as JSON. It must have ended well and said nothing on stderr. */
export function jsonOf<T = unknown>({ code, stdout, stderr }: Finished): T {
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout) as T;
}

export const runForJson = async <T = unknown>(...args: Parameters<typeof runProgram>) =>
  jsonOf<T>(await runProgram(...args));

/** Unsets the settings that the person running the tests may have in their environment. */
export const noSettings = Object.fromEntries(
  ['MN_THREADS', 'MAX_CPU', 'THREAD_TIMESLICE'].flatMap((name) => [
    [`MANYCORE_${name}`, undefined],
    [`RUBY_${name}`, undefined],
  ]),
);
