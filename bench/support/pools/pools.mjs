// Each opener starts `workers` threads for one export of tasks.mjs, and gives `{ call, close }`.
import { deepStrictEqual } from 'node:assert';
import * as manycore from 'manycore';
import { inFlight, oneAtATime } from '../calls.mjs';
import { message } from '../tasks.mjs';
import { startWorkers, TASKS } from '../workers.mjs';

export async function openManycore(name, workers) {
  await startWorkers(workers);
  const pool = new manycore.Pool(manycore.entry(TASKS, name));
  return { call: (value) => pool.run(value), close: () => pool.close() };
}

/** Both peers keep their defaults but for the thread count. With a lower minimum they would end idle threads. */
const peer = (library) => async (name, workers) => {
  const { default: Peer } = await import(library);
  const pool = new Peer({ filename: TASKS.href, name, minThreads: workers, maxThreads: workers });
  await Promise.all(Array.from({ length: workers }, () => pool.run(1, { name: 'occupy' })));
  return { call: (value) => pool.run(value), close: () => pool.destroy() };
};

export const openPiscina = peer('piscina');
export const openTinypool = peer('tinypool');

export const singly = oneAtATime;
export const byThousands = (call, close) => inFlight(1000, call, close);

/** The set-up of a contender that has the usual message echoed, with calls made in the given `pattern`. */
export const echoing =
  (open, workers, pattern) =>
  async ({ quick }) => {
    const { call, close } = await open('echo', quick ? Math.min(workers, 8) : workers);
    deepStrictEqual(await call(message), message);
    return pattern(() => call(message), close);
  };
