import { strictEqual } from 'node:assert';
import { entry, Ractor } from 'manycore';
import { byThousands, echoing, openPiscina } from '../support/pools/pools.mjs';
import { CORES, startWorkers, TASKS } from '../support/workers.mjs';

async function openEntry(name, workers) {
  await startWorkers(workers);
  const body = entry(TASKS, name);
  return { call: (value) => Ractor.spawn(body, value).value() };
}

/** The body is a fresh closure at every spawn, as it is in a user's loop. */
async function openInline(_, workers) {
  await startWorkers(workers);
  return { call: (value) => Ractor.spawn((received) => received, value).value() };
}

const computing = (open, workers) => async () => {
  const { call, close } = await open('fibonacci', workers);
  return {
    close,
    async run() {
      for (const result of await Promise.all(Array.from({ length: 16 }, () => call(30)))) strictEqual(result, 832_040);
    },
  };
};

const piscinaTask = echoing(openPiscina, CORES, byThousands);

export default {
  spawn: {
    title: 'Spawn a Ractor and get its value, 1,000 in flight',
    ours: echoing(openEntry, CORES, byThousands),
    peers: { 'piscina task': { faster: 10, goal: 15, setup: piscinaTask } },
  },
  'spawn-inline': {
    title: 'Spawn a Ractor with an inline body, 1,000 in flight',
    ours: echoing(openInline, CORES, byThousands),
    peers: { 'piscina task': { faster: 3, setup: piscinaTask } },
  },
  'cpu-bound': {
    title: 'CPU-bound work on 2 workers',
    batch: 1,
    ours: computing(openEntry, 2),
    peers: {
      '1 worker': { faster: 1.8, setup: computing(openEntry, 1) },
      'piscina, 2 workers': computing(openPiscina, 2),
    },
  },
};
