import { runProgram } from '../support/program.js';

const NAMES = 'blocking, configure, entry, Pool, Port, Queue, Ractor, shield, shutdown, sleep, Thread, timeout, trap';

/** Runs `source` in a process of its own with one shared worker, the API and `nap(ms)` in scope. */
export const program = (source: string, { env = {}, ...options } = {}) =>
  runProgram(
    `import { ${NAMES} } from 'manycore';\nconst nap = (ms) => new Promise((resolve) => setTimeout(resolve, ms));\n${source}`,
    { timeLimit: 40_000, env: { MANYCORE_MAX_CPU: '1', ...env }, ...options },
  );

/** How a program ends that prints `lines` and nothing else. */
export const printed = (...lines: string[]) => ({
  code: 0,
  signal: null,
  stdout: lines.map((line) => `${line}\n`).join(''),
  stderr: '',
});
