import { configure, Port, Ractor, shutdown } from 'manycore';
import { afterAll, beforeAll } from 'vitest';

export { errorOf as failureOf } from './common.js';

/** Gives the tests of a file a runtime of their own with these settings. */
export function useRuntime(settings = {}) {
  beforeAll(async () => {
    await shutdown();
    configure({ mnThreads: 0, maxCpu: 2, stuckAfter: Infinity, ...settings });
  });
  afterAll(shutdown);
}

/** Starts workers 0 and 1. */
export const warmUp = () =>
  Promise.all(
    [0, 1].map((worker) =>
      Ractor.with({ worker })
        .spawn(() => {})
        .join(),
    ),
  );

/** Holds a worker in code that has no safepoint, until `release` or `crash`. */
export async function occupy(worker: number) {
  const flag = new Int32Array(new SharedArrayBuffer(4));
  const started = new Port();
  const ractor = Ractor.with({ worker }).spawn(
    (flag, started) => {
      started.send(null);
      Atomics.wait(flag, 0, 0);
      if (flag[0] === 2) process.reallyExit(9);
    },
    flag,
    started,
  );
  await started.receive();
  const finish = (how: number) => {
    Atomics.store(flag, 0, how);
    Atomics.notify(flag, 0);
    return ractor.join();
  };
  return { release: () => finish(1), crash: () => finish(2).catch((error) => error) };
}
