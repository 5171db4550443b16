import { setImmediate as nextTurn } from 'node:timers/promises';
import type { SharedMutex } from 'manycore';
import { expect } from 'vitest';
import { until } from '../contract/support.js';
import { runProgram } from '../support/program.js';

export const sharedWords = (count = 8): Int32Array => new Int32Array(new SharedArrayBuffer(4 * count));

/** The waits for the mutex on this thread. */
export const contendersOf = (mutex: SharedMutex): number => Reflect.get(mutex, 'contenders').size;

/** Lets another thread out of its `Atomics.wait(words, index, 0)`. */
export function open(words: Int32Array, index: number): void {
  Atomics.store(words, index, 1);
  Atomics.notify(words, index);
}

/** For what another thread makes true without telling this one. */
export async function eventually(condition: () => boolean): Promise<void> {
  await nextTurn();
  await until(condition);
}

export const reaches = (words: Int32Array, index: number, value = 1): Promise<void> =>
  eventually(() => Atomics.load(words, index) === value);

/** The lines that a program prints. It must end by itself, without complaint, however busy the machine is. */
export async function linesOf(source: string, options?: Parameters<typeof runProgram>[1]): Promise<string[]> {
  const patient = `(await import('manycore')).configure({ stuckAfter: Infinity });`;
  const { code, stdout, stderr } = await runProgram(patient + source, options);
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return stdout.split('\n').slice(0, -1);
}
