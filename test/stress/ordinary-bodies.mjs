// What users write. Each kind of work gives twice its call's number, unless it is endless.
import assert from 'node:assert/strict';
import { connect } from 'node:net';
import { createInterface } from 'node:readline';
import { setTimeout as delay } from 'node:timers/promises';
import { isMainThread } from 'node:worker_threads';
import { detached, Queue, Semaphore, sleep } from 'manycore';

/** Milliseconds on a clock that all threads share. */
export const clock = () => Number(process.hrtime.bigint()) / 1e6;

function spin(ms) {
  for (const end = clock() + ms; clock() < end;);
}

/** One connection for all calls on this worker, opened by the first. Its callbacks outlive that call. */
let connection;
function openConnection(port) {
  const socket = connect(port, '127.0.0.1').setNoDelay().unref();
  const answers = new Map();
  createInterface(socket).on('line', (line) => {
    const [n, result] = line.split(' ').map(Number);
    answers.get(n).push(result);
    answers.delete(n);
  });
  return (n) => {
    answers.set(n, new Queue());
    socket.write(`${n}\n`);
    return answers.get(n).pop();
  };
}

/** A single-flight cache, and permits that a cancelled holder must give back. */
const flights = new Map();
const permits = new Semaphore(2);

const KINDS = {
  plain: ({ n, ms }) => (spin(ms / 4), 2 * n),
  foreignAwait: async ({ n, ms }) => (await delay(ms), spin(ms / 8), 2 * n),
  ownAwait: async ({ n, ms }) => (await sleep(ms), 2 * n),
  connection: async ({ n, port }) => (connection ??= openConnection(port))(n),
  lazyImport: async ({ n, round }) => (await import(`./lazy-module.mjs?${round % 50}`)).double(n),
  async singleFlight({ n, round }) {
    if (!flights.has(round))
      flights.set(
        round,
        detached(async () => (await sleep(3), 2)),
      );
    const factor = await flights.get(round);
    return permits.synchronize(async () => (await sleep(1), factor * n));
  },
  /** Holds its worker for a time or, with Infinity, until the gate opens. The main thread could not be set aside. */
  runaway({ n, ms, gate }) {
    if (!isMainThread) Atomics.wait(gate, 0, 0, ms);
    return 2 * n;
  },
};

export const ORDINARY_KINDS = Object.keys(KINDS).filter((kind) => kind !== 'runaway');

/** Notes in `times` when the call began and ended. */
export function perform(task) {
  const { times } = task;
  assert.equal(times[0], 0, 'a call ran twice');
  times[0] = clock();
  const end = () => void (times[1] = clock());
  const result = KINDS[task.kind](task);
  if (result instanceof Promise) return result.finally(end);
  end();
  return result;
}

export class Performer {
  perform(task) {
    return perform(task);
  }
}
