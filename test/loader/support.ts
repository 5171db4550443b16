import { join } from 'node:path';
import { expect } from 'vitest';
import { runNode, withFiles, type Finished, type RunOptions } from '../support/program.js';

export type Files = Record<string, string>;

/** Runs the first of the files under manycore/register. */
export function runRegistered(files: Files, options: RunOptions = {}): Promise<Finished> {
  const [main] = Object.keys(files);
  return withFiles(files, (dir) =>
    runNode(['--import', 'manycore/register', join(dir, main)], { cwd: dir, ...options }),
  );
}

/** The JSON on the last line of a run that went well. */
export function resultOf({ code, stdout, stderr }: Finished): unknown {
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  return JSON.parse(stdout.trimEnd().split('\n').at(-1)!);
}
