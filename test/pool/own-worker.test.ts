import { Pool, Ractor } from 'manycore';
import { expect, test } from 'vitest';
import { useRuntime, warmUp } from '../support/workers.js';

useRuntime();

test("short calls do not wait behind a long one on the pool's own worker", async () => {
  await warmUp();
  const owner = Ractor.with({ worker: 0 }).spawn(async () => {
    const finished = new Int32Array(new SharedArrayBuffer(4));
    const pool = new Pool((finished) => {
      // The call on worker 0 lasts until all the others are over.
      if (Ractor.current.worker === 0) while (Atomics.load(finished, 0) < 39);
      return Atomics.add(finished, 0, 1);
    });
    await Promise.all(Array.from({ length: 40 }, () => pool.run(finished)));
    await pool.close();
    return finished[0];
  });
  expect(await owner.value()).toBe(40);
});
