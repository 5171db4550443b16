// Calls as most programs make them: the first few thousand, or one now and then. Every round is a new process.
import { inNewProcess } from '../support/cold.mjs';

const againstPiscina = (title, calls, target) => ({
  title,
  rounds: 7,
  ours: inNewProcess('pool', calls),
  peers: { piscina: { ...target, setup: inNewProcess('piscina', calls) } },
});

const FIRST = { count: 2000, figure: 'mean' };
const EVERY_MS = { count: 1000, pause: 1, figure: 'median' };
const EVERY_10_MS = { count: 200, pause: 10, figure: 'median' };
const CPU_TARGET = { within: 1.1, goal: 0.9 };

export default {
  pool: againstPiscina('Each of the first 2,000 pool calls', FIRST, { faster: 2, goal: 5 }),
  'every-ms': againstPiscina('A pool call every 1 ms', EVERY_MS, { faster: 1.2, goal: 1.6 }),
  'every-10-ms': againstPiscina('A pool call every 10 ms', EVERY_10_MS, { faster: 1.1, goal: 1.6 }),
  'every-ms-cpu': againstPiscina('CPU time of a pool call every 1 ms', { ...EVERY_MS, figure: 'cpu' }, CPU_TARGET),
  'every-10-ms-cpu': againstPiscina(
    'CPU time of a pool call every 10 ms',
    { ...EVERY_10_MS, figure: 'cpu' },
    CPU_TARGET,
  ),
  served: {
    title: 'Each of the first 2,000 calls to a served object',
    rounds: 7,
    ours: inNewProcess('served', FIRST),
    peers: { 'Comlink over a Worker': { faster: 1.5, goal: 4, setup: inNewProcess('comlink', FIRST) } },
  },
};
