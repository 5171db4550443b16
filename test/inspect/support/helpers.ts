import { expect } from 'vitest';
import { runProgram } from '../../support/program.js';

/** A name that would break JSON, HTML and a terminal if it were not treated as text. */
export const ODD_NAME = '</script><img src=x onerror="window.broken=1">"\\\n\u001b[31m\u2028\u202e$&日本';

const PRELUDE = `
import * as fs from 'node:fs';
import { Mutex, Port, Queue, Ractor, run, shutdown, sleep, Thread, timeout } from 'manycore';
import { backtrace, dump, profileGvl, startTrace, stats } from 'manycore/inspect';
const ODD_NAME = ${JSON.stringify(ODD_NAME).replace('\u2028', '\\u2028')};
const burn = (ms) => { for (const end = performance.now() + ms; performance.now() < end; ); };
const answer = (value) => console.log(JSON.stringify(value));
const until = async (test) => { while (!test()) await sleep(2); };
/** Starts a Ractor that holds its worker until release() is called. */
async function stick(options) {
  const gate = new Int32Array(new SharedArrayBuffer(8));
  const ractor = Ractor.with(options).spawn(function* (gate) {
    yield* sleep(1);
    Atomics.store(gate, 1, 1);
    Atomics.wait(gate, 0, 0);
  }, gate);
  await until(() => Atomics.load(gate, 1) === 1);
  return { ractor, release: () => (Atomics.store(gate, 0, 1), Atomics.notify(gate, 0), ractor.join()) };
}
`;

export const withPrelude = (source: string): string => PRELUDE + source;

/** The line of the whole program on which `marker` first appears in `source`. */
export const lineOf = (source: string, marker: string): number =>
  withPrelude(source.slice(0, source.indexOf(marker))).split('\n').length;

/** Runs a program on two workers, and gives what it passed to `answer`. */
export async function answerOf(source: string, env: Record<string, string> = {}) {
  const { code, stdout, stderr } = await runProgram(withPrelude(source), { env: { MANYCORE_MAX_CPU: '2', ...env } });
  expect(code, stderr).toBe(0);
  return JSON.parse(stdout);
}
