import { deepStrictEqual } from 'node:assert';
import { Worker } from 'node:worker_threads';
import { entry, Port, Ractor } from 'manycore';
import { oneAtATime } from '../support/calls.mjs';
import { bytes, mixedRecords, records, text } from '../support/payloads/make.mjs';
import { openManycore, openPiscina } from '../support/pools/pools.mjs';
import { CORES } from '../support/workers.mjs';

const KINDS = { json: ['JSON-like data', records], text: ['text', text], bytes: ['bytes', bytes] };
const SIZES = { '1 KB': 1000, '100 KB': 100_000, '10 MB': 10_000_000 };

const support = (file) => new URL(`../support/payloads/${file}`, import.meta.url);

function throughRactor() {
  const replies = new Port();
  const echo = Ractor.spawn(entry(support('echo-ractor.mjs')), replies);
  return (payload) => {
    echo.send(payload);
    return replies.receive();
  };
}

function throughWorker() {
  const echo = new Worker(support('echo-worker.mjs'));
  let deliver;
  echo.on('message', (payload) => deliver(payload));
  return (payload) => {
    echo.postMessage(payload);
    return new Promise((resolve) => (deliver = resolve));
  };
}

const contender = (connect, make, size) => async () => {
  const payload = make(size);
  const roundTrip = connect();
  deepStrictEqual(await roundTrip(payload), payload);
  return oneAtATime(() => roundTrip(payload));
};

const throughPool = (open, make, size) => async () => {
  const payload = make(size);
  const { call, close } = await open('echo', Math.min(CORES, 8));
  deepStrictEqual(await call(payload), payload);
  return oneAtATime(() => call(payload), close);
};

const pooled = (what, make, size, target) => ({
  title: `Pool call that echoes ${what}`,
  ours: throughPool(openManycore, make, size),
  peers: { piscina: { ...target, setup: throughPool(openPiscina, make, size) } },
});

const rows = {
  'pool-100-records': pooled('100 records of mixed fields', mixedRecords, 100, { faster: 3, goal: 6 }),
  'pool-10000-records': pooled('10,000 records of mixed fields', mixedRecords, 10_000, { faster: 3, goal: 6 }),
  'pool-text-100kb': pooled('100 KB of text', text, 100_000, { faster: 1.2, goal: 2 }),
  'pool-bytes-100kb': pooled('100 KB of bytes', bytes, 100_000, { faster: 1.2, goal: 2 }),
  'pool-bytes-4mb': pooled('4 MB of bytes', bytes, 4_000_000, { faster: 1.2, goal: 2 }),
};
for (const [kind, [description, make]] of Object.entries(KINDS)) {
  for (const [label, size] of Object.entries(SIZES)) {
    rows[`${kind}-${label.replace(' ', '').toLowerCase()}`] = {
      title: `${label} of ${description}, copied to a worker and back`,
      ours: contender(throughRactor, make, size),
      peers: { postMessage: { faster: 1, setup: contender(throughWorker, make, size) } },
    };
  }
}

export default rows;
