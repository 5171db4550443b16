import { deepStrictEqual } from 'node:assert';
import { Worker } from 'node:worker_threads';
import { entry, Port, Ractor } from 'manycore';
import { oneAtATime } from '../support/calls.mjs';
import { bytes, records, text } from '../support/payloads/make.mjs';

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

const rows = {};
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
