// Run as `node short-tasks.mjs CONTENDER COUNT`: 16 callers share COUNT tasks of 50 µs. Prints the time for each, in ms.
import { openManycore, openPiscina } from './pools/pools.mjs';
import { CORES } from './workers.mjs';

const CALLERS = 16;
const TASK_MS = 0.05;
const [contender, count] = [process.argv[2], Number(process.argv[3])];

const { call } = await { pool: openManycore, piscina: openPiscina }[contender]('occupy', CORES);
// The first result belongs to start-up, which has a suite of its own.
await call(TASK_MS);

let left = count;
const start = performance.now();
await Promise.all(
  Array.from({ length: CALLERS }, async () => {
    while (left-- > 0) await call(TASK_MS);
  }),
);
process.stdout.write(String((performance.now() - start) / count), () => process.exit());
