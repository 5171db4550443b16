import { AsyncLocalStorage } from 'node:async_hooks';
import { on } from 'node:events';
import { Worker } from 'node:worker_threads';
import { entry, Pool, Ractor } from 'manycore';
import { echoing, openManycore, singly } from '../support/pools/pools.mjs';
import { openComlink } from '../support/pools/served.mjs';
import { startWorkers, TASKS } from '../support/workers.mjs';

const support = (name) => new URL(`../support/${name}.mjs`, import.meta.url);

/** Both sides read the same async generator's items with `for await`. */
const reading = (open) => ({
  step: 10_000,
  async run(count) {
    let next = 0;
    for await (const item of open(count)) {
      if ((item[0] ?? item).id !== next++) throw new Error('an item is out of order');
      if (next === count) return;
    }
    throw new Error('items are missing');
  },
});

function stream() {
  const pool = new Pool(entry(support('streams'), 'rows'), { concurrency: 1 });
  return reading((count) => pool.stream(count));
}

function postMessages() {
  const worker = new Worker(support('streams'), { workerData: 'postMessage' });
  return reading((count) => (worker.postMessage(count), on(worker, 'message')));
}

/** The floor: no stream can be faster than its generator. */
function generatorAlone() {
  const pool = new Pool(entry(support('streams'), 'drain'), { concurrency: 1 });
  return { step: 10_000, run: (count) => pool.run(count) };
}

async function openComlinkInRactor() {
  const [{ wrap }, { endpoint }] = await Promise.all([
    import('comlink/dist/esm/comlink.mjs'),
    import('manycore/comlink'),
  ]);
  const remote = wrap(endpoint(Ractor.spawn(entry(support('comlink-ractor')))));
  return { call: (value) => remote.echo(value) };
}

const STORE = { id: 'req-123456' };

async function openCarrying(_name, workers) {
  await startWorkers(workers);
  const { request } = await import(support('carried'));
  const pool = new Pool(entry(support('carried')));
  return { call: (value) => request.run(STORE, () => pool.run(value)) };
}

/** On Node 20 any AsyncLocalStorage slows every promise of its thread, carried or not. */
async function openWithLocalStore(...args) {
  const request = new AsyncLocalStorage();
  const { call } = await openManycore(...args);
  return { call: (value) => request.run(STORE, () => call(value)) };
}

/** The floor: the same store is entered and copied, and the worker does nothing with it. */
async function openWithStoreAsArgument(name, workers) {
  await startWorkers(workers);
  const request = new AsyncLocalStorage();
  const pool = new Pool(entry(TASKS, name));
  return { call: (value) => request.run(STORE, () => pool.run(value, request.getStore())) };
}

export default {
  items: {
    title: 'Small items from a stream',
    ours: stream,
    peers: {
      'one postMessage each': { faster: 10, setup: postMessages },
      'its generator alone, sending nothing': generatorAlone,
    },
  },
  comlink: {
    title: 'A Comlink call over manycore/comlink',
    ours: echoing(openComlinkInRactor, 1, singly),
    peers: { 'Comlink over a Worker': { faster: 2, setup: echoing(openComlink, 1, singly) } },
  },
  carry: {
    title: 'Pool call with one carried store',
    ours: echoing(openCarrying, 1, singly),
    peers: {
      'with no store': { within: 1.3, setup: echoing(openManycore, 1, singly) },
      'with a store that is not carried': { within: 1.3, setup: echoing(openWithLocalStore, 1, singly) },
      'with that store as an argument': echoing(openWithStoreAsArgument, 1, singly),
    },
  },
};
