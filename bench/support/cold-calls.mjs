// Run as `node cold-calls.mjs CONTENDER COUNT PAUSE`: makes a new process's first calls, and prints their cost as JSON.
import { deepStrictEqual } from 'node:assert';
import { setTimeout as delay } from 'node:timers/promises';
import { median, quantile } from '../harness/statistics.mjs';
import { openManycore, openPiscina } from './pools/pools.mjs';
import { openActor, openComlink, openServed } from './pools/served.mjs';
import { message } from './tasks.mjs';
import { cpuTime } from './usage.mjs';
import { CORES } from './workers.mjs';

const OPENERS = {
  pool: openManycore,
  piscina: openPiscina,
  served: openServed,
  actor: openActor,
  comlink: openComlink,
};
const [contender, count, pause] = [process.argv[2], ...process.argv.slice(3).map(Number)];

const { call } = await OPENERS[contender]('echo', CORES);
// The first result belongs to start-up, which has a suite of its own.
deepStrictEqual(await call(message), message);

const laps = [];
const cpuBefore = cpuTime();
for (let i = 0; i < count; i++) {
  if (pause > 0) await delay(pause);
  const start = performance.now();
  await call(message);
  laps.push(performance.now() - start);
}
const cpu = (cpuTime() - cpuBefore) / count;
const mean = laps.reduce((sum, lap) => sum + lap) / count;
process.stdout.write(JSON.stringify({ mean, median: median(laps), p99: quantile(laps, 0.99), cpu }), () =>
  process.exit(),
);
