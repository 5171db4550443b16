// Each opener serves one Echo object from another thread, and gives `{ call }`.
import { Worker } from 'node:worker_threads';
import { Actors, entry, Ractor } from 'manycore';
import { TASKS } from '../workers.mjs';

export async function openServed() {
  const served = await Ractor.serve(entry(TASKS, 'Echo'));
  return { call: (value) => served.echo(value) };
}

export function openActor() {
  const actor = new Actors(entry(TASKS, 'Echo')).get('key');
  return { call: (value) => actor.echo(value) };
}

export async function openComlink() {
  const { wrap } = await import('comlink/dist/esm/comlink.mjs');
  const { default: nodeEndpoint } = await import('comlink/dist/esm/node-adapter.mjs');
  const remote = wrap(nodeEndpoint(new Worker(new URL('../comlink-worker.mjs', import.meta.url))));
  return { call: (value) => remote.echo(value) };
}
