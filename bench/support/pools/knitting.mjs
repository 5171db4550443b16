import { CORES } from '../workers.mjs';
import { echoing } from './pools.mjs';

const spinning = { worker: { timers: { spinMicroseconds: 2000 } } };
const privateLanes = { host: { steal: false } };

/** Fewer workers than ours are allowed, since the aim is to beat its best. Its inliner runs tasks on the caller. */
const SETTINGS = {
  defaults: {},
  'private lanes': privateLanes,
  'first idle': { balancer: 'firstIdle' },
  'dispatcher per thread': { host: { steal: false, dispatcher: 'per-thread' } },
  'long spin': spinning,
  'private lanes, long spin': { ...privateLanes, ...spinning },
  'one worker': { threads: 1 },
  'one worker, long spin': { threads: 1, ...spinning },
  'one worker, long spin, eager host': { threads: 1, host: { stallFreeLoops: 100_000 }, ...spinning },
};

const open = (setting) => async (_, threads) => {
  const { createPool, echo } = await import('./knitting-tasks.mjs');
  const pool = createPool({ threads, ...setting })({ echo });
  return { call: pool.call.echo, close: () => pool.shutdown() };
};

export const knitting = (pattern) => ({
  faster: 1,
  skip: process.env.BENCH_KNITTING ? undefined : 'pass --knitting PATH',
  // Its threads poll while it is idle, which would take a core from the contender whose turn it is.
  freeze: true,
  flags: ['--no-warnings'],
  bestOf: Object.fromEntries(
    Object.entries(SETTINGS).map(([label, setting]) => [label, echoing(open(setting), CORES, pattern)]),
  ),
});
