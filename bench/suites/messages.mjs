import { once } from 'node:events';
import { MessageChannel, Worker } from 'node:worker_threads';
import { entry, Port, Ractor } from 'manycore';
import { remotely } from '../support/round-trip/lap-timer.mjs';
import { CORES, startWorkers } from '../support/workers.mjs';

const support = (file) => new URL(`../support/round-trip/${file}`, import.meta.url);
const resultFrom = async (worker) => (await once(worker, 'message'))[0];

async function ractors() {
  await startWorkers(2);
  const results = new Port();
  const answerer = Ractor.with({ worker: 1 }).spawn(entry(support('ractors.mjs'), 'answer'));
  const asker = Ractor.with({ worker: 0 }).spawn(entry(support('ractors.mjs'), 'ask'), answerer, results);
  return remotely((order) => {
    asker.send(order);
    return results.receive();
  });
}

function postMessage() {
  const { port1, port2 } = new MessageChannel();
  const start = (asks, link) =>
    new Worker(support('post-message.mjs'), { workerData: { asks, link }, transferList: [link] });
  const asker = start(true, port1);
  start(false, port2);
  return remotely((order) => {
    asker.postMessage(order);
    return resultFrom(asker);
  });
}

function bareSpin() {
  const link = new SharedArrayBuffer(256);
  const workers = [true, false].map((asks) => new Worker(support('bare-spin.mjs'), { workerData: { asks, link } }));
  return remotely((order) => {
    for (const worker of workers) worker.postMessage(order);
    return resultFrom(workers[0]);
  });
}

export default {
  'round-trip': {
    title: 'Message round trip between two workers',
    ours: ractors,
    peers: {
      postMessage: { faster: 12, goal: 25, setup: postMessage },
      'bare spin': { within: null, goal: 2, setup: bareSpin, skip: CORES < 2 ? 'needs two CPUs' : undefined },
    },
  },
};
