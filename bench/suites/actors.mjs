import { Actors, configure, entry } from 'manycore';
import { inNewProcess } from '../support/cold.mjs';
import { echoing, singly } from '../support/pools/pools.mjs';
import { openActor, openServed } from '../support/pools/served.mjs';
import { settledMemory } from '../support/usage.mjs';
import { CORES, onEveryWorker, startWorkers } from '../support/workers.mjs';

const tallies = () => new Actors(entry(new URL('../support/actors.mjs', import.meta.url), 'Tally'));

async function memoryOfAllThreads() {
  const workers = await onEveryWorker(entry(new URL('../support/usage.mjs', import.meta.url), 'settledMemory'));
  const main = settledMemory();
  return { rss: main.rss, heap: [main, ...workers].reduce((sum, { heapUsed }) => sum + heapUsed, 0) };
}

/** Does `each` for `count` new keys, a thousand at a time. */
async function forKeys(prefix, count, each) {
  for (let first = 0; first < count; first += 1000) {
    await Promise.all(Array.from({ length: 1000 }, (_, i) => each(`${prefix} ${first + i}`)));
  }
}

async function residentPerIdle(count) {
  // The forced collection of gigabytes would be reported as a stuck worker.
  configure({ stuckAfter: 60_000 });
  await startWorkers(CORES);
  const actors = tallies();
  const start = (key) => actors.get(key).add();
  await forKeys('early', 1000, start);
  const before = await memoryOfAllThreads();
  await forKeys('user', count, start);
  const after = await memoryOfAllThreads();
  if (actors.size !== count + 1000) throw new Error(`${actors.size} actors are running`);
  const heap = (after.heap - before.heap) / count;
  return { value: (after.rss - before.rss) / count, details: [{ name: 'heap', value: heap, unit: 'B' }] };
}

/** The early ones leave compiled code behind, and tables that are large enough. */
async function heapPerStopped(count) {
  await startWorkers(CORES);
  const actors = tallies();
  const startAndStop = (key) => Promise.all([actors.get(key).add(), actors.stop(key)]);
  await forKeys('early', count / 5, startAndStop);
  const before = await memoryOfAllThreads();
  await forKeys('user', count, startAndStop);
  const after = await memoryOfAllThreads();
  if (actors.size !== 0) throw new Error(`${actors.size} actors are running`);
  return Math.max(0, after.heap - before.heap) / count;
}

/** Starts keys until it has one on each of `workers`. */
async function actorsOn(actors, workers) {
  const missing = [...workers];
  const found = [];
  for (let key = 0; missing.length > 0; key++) {
    if (key === 1000) throw new Error(`no key starts on worker ${missing[0]}`);
    const actor = actors.get(String(key));
    const place = missing.indexOf(await actor.worker());
    if (place >= 0) missing.splice(place, 1);
    if (place >= 0) found.push(actor);
  }
  return found;
}

const busyKeysOn =
  (workers) =>
  async ({ quick }) => {
    await startWorkers(2);
    async function measure(calls = quick ? 20 : 500) {
      const actors = tallies();
      const busy = await actorsOn(actors, workers);
      const keepBusy = async (actor) => {
        for (let call = 1; call <= calls; call++) if ((await actor.work()) !== call) throw new Error('a call was lost');
      };
      const start = performance.now();
      await Promise.all(busy.map(keepBusy));
      const elapsed = performance.now() - start;
      await actors.close();
      return elapsed;
    }
    await onEveryWorker(entry(new URL('../support/tasks.mjs', import.meta.url), 'fibonacci'), 30);
    return { measure };
  };

const FIRST = { count: 2000, figure: 'mean' };
const sized =
  (size, measure) =>
  ({ quick }) => ({ measure: () => measure(quick ? 5000 : size) });

export default {
  call: {
    title: 'Call to a running actor',
    ours: echoing(openActor, 1, singly),
    peers: { 'a served object': { within: 1.3, setup: echoing(openServed, 1, singly) } },
  },
  cold: {
    title: 'Each of the first 2,000 calls to an actor',
    rounds: 7,
    ours: inNewProcess('actor', FIRST),
    peers: { 'a served object': { within: 1.3, setup: inNewProcess('served', FIRST) } },
  },
  idle: {
    title: 'Resident memory for each of 1,000,000 idle actors',
    unit: 'B',
    limit: 4096,
    timeLimit: 300_000,
    ours: sized(1_000_000, residentPerIdle),
  },
  stopped: {
    title: 'Heap left by each of 200,000 stopped actors',
    unit: 'B',
    // Less than any object or entry of a table.
    limit: 8,
    ours: sized(200_000, heapPerStopped),
  },
  balance: {
    title: 'Four busy keys that start on one of two workers',
    rounds: 3,
    skip: CORES < 2 && 'it needs two cores',
    ours: busyKeysOn([0, 0, 0, 0]),
    peers: { 'spread evenly': { within: 1.2, setup: busyKeysOn([0, 0, 1, 1]) } },
  },
};
