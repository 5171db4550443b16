// Conditions in which spinning cannot help, or does harm.
import { setTimeout as delay } from 'node:timers/promises';
import { byThousands, echoing, openManycore, openPiscina, singly } from '../support/pools/pools.mjs';
import { CORES } from '../support/workers.mjs';

/** Only the call is timed, but the CPU time covers the pause too, and so any spinning that the call sets off. */
const afterPauses = (call, close) => ({
  close,
  async run() {
    await delay(10);
    const start = performance.now();
    await call();
    return { elapsed: performance.now() - start };
  },
});

const row = (title, workers, pattern, options) => ({
  title,
  ...options,
  ours: echoing(openManycore, workers, pattern),
  peers: { piscina: { faster: 1, setup: echoing(openPiscina, workers, pattern) } },
});

export default {
  paced: row('Pool call every 10 ms, the workers asleep', CORES, afterPauses, { batch: 1, time: 400 }),
  'one-cpu': row('Pool call on one CPU, one at a time', 1, singly, { oneCpu: true }),
  'one-cpu-in-flight': row('Pool call on one CPU, 1,000 in flight', 1, byThousands, { oneCpu: true }),
  '8-workers': row('Pool call with 8 workers, one at a time', 8, singly),
  '8-workers-in-flight': row('Pool call with 8 workers, 1,000 in flight', 8, byThousands),
  '64-workers': row('Pool call with 64 workers, one at a time', 64, singly),
  '64-workers-in-flight': row('Pool call with 64 workers, 1,000 in flight', 64, byThousands),
};
