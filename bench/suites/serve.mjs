import { Worker } from 'node:worker_threads';
import { entry, Ractor } from 'manycore';
import { echoing, singly } from '../support/pools/pools.mjs';
import { TASKS } from '../support/workers.mjs';

async function openServed() {
  const served = await Ractor.serve(entry(TASKS, 'Echo'));
  return { call: (value) => served.echo(value) };
}

async function openComlink() {
  const { wrap } = await import('comlink/dist/esm/comlink.mjs');
  const { default: nodeEndpoint } = await import('comlink/dist/esm/node-adapter.mjs');
  const remote = wrap(nodeEndpoint(new Worker(new URL('../support/comlink-worker.mjs', import.meta.url))));
  return { call: (value) => remote.echo(value) };
}

export default {
  call: {
    title: 'Method call on a served object',
    ours: echoing(openServed, 1, singly),
    peers: { 'Comlink over a Worker': { faster: 3, setup: echoing(openComlink, 1, singly) } },
  },
};
