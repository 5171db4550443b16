// Waits for work in another Ractor: a pool's calls, and a served object's.
import { callback, KilledError, Pool, Queue, Ractor, type Served, shield, sleep, type Waitable } from 'manycore';
import { beforeAll, expect } from 'vitest';
import { useRuntime } from '../support/workers.js';
import { until } from './support.js';
import { waitContract } from './wait-contract.js';

useRuntime({ maxCpu: 1 });

/** Words that the work and the test share: whether it may finish, and how many are under way. */
const [IS_RELEASED, UNDER_WAY] = [0, 1];

class Service {
  *work(words: Int32Array) {
    try {
      Atomics.add(words, 1, 1);
      while (Atomics.load(words, 0) === 0) yield* sleep(1);
      return 'result';
    } finally {
      Atomics.sub(words, 1, 1);
    }
  }
}

function gated<T>(call: (words: Int32Array) => Waitable<T>, expected: T) {
  const words = new Int32Array(new SharedArrayBuffer(8));
  return {
    wait: () => call(words),
    expected,
    release: () => Atomics.store(words, IS_RELEASED, 1),
    waiters: () => Atomics.load(words, UNDER_WAY),
    reached: () => until(() => Atomics.load(words, UNDER_WAY) > 0),
  };
}

const newPool = () => new Pool(Service.prototype.work, { concurrency: 2 });
let served: Served<Service>;
beforeAll(async () => void (served = await Ractor.serve(Service)));

waitContract('Pool.run', () => {
  const pool = newPool();
  return { ...gated((words) => pool.run(words), 'result'), verify: () => pool.close() };
});

waitContract('a method of a served object', () => gated((words) => served.work(words), 'result'));

waitContract(
  'a callback',
  () => {
    const queue = new Queue<string>();
    let isReleased = false;
    const take = callback(() => (isReleased ? 'item' : queue.pop()));
    return {
      wait: take,
      expected: 'item',
      release() {
        isReleased = true;
        queue.push('item');
      },
      waiters: () => queue.numWaiting,
      reached: () => until(() => queue.numWaiting > 0),
    };
  },
  { queues: false },
);

waitContract('the next result of Pool.map', () => {
  const pool = newPool();
  let results: ReturnType<typeof pool.map> | undefined;
  const { wait, release, expected, reached } = gated((words) => (results ??= pool.map([words])).next(), {
    done: false,
    value: 'result',
  } as IteratorResult<string>);
  async function verify() {
    expect((await results!.next()).done).toBe(true);
    await pool.close();
  }
  return { wait, release, expected, reached, verify };
});

waitContract('Pool.close', () => {
  const pool = newPool();
  const { wait, release } = gated((words) => pool.run(words), 'result');
  const call = wait().then((result) => result);
  return { wait: () => pool.close(), release, expected: undefined, verify: () => expect(call).resolves.toBe('result') };
});

waitContract('Pool.broadcast', () => {
  const pool = newPool();
  return { ...gated((words) => pool.broadcast(words), ['result']), verify: () => pool.close() };
});

waitContract('Pool.ready', async () => {
  // Its only runner is busy, so the body's loading has to wait its turn.
  const pool = new Pool(Service.prototype.work, { concurrency: 1 });
  const { wait, release, reached } = gated((words) => pool.run(words), 'result');
  const call = wait().then((result) => result);
  await reached();
  return { wait: () => pool.ready(), release, expected: undefined, verify: () => Promise.all([call, pool.close()]) };
});

waitContract('Pool.kill', async () => {
  const pool = new Pool(function* (words: Int32Array) {
    try {
      Atomics.add(words, 1, 1);
      yield* sleep(3_600_000);
    } finally {
      while (Atomics.load(words, 0) === 0) yield* shield(sleep(1));
    }
  });
  const { wait, release, reached } = gated((words) => pool.run(words), undefined);
  const call = wait().catch((error) => error);
  await reached();
  const verify = async () => expect(await call).toBeInstanceOf(KilledError);
  return { wait: () => pool.kill(), release, expected: undefined, verify };
});

waitContract('Ractor.serve', () => {
  class Slow {
    constructor(words: Int32Array) {
      while (Atomics.load(words, 0) === 0) Atomics.wait(words, 0, 0, 1);
    }
  }
  const controller = new AbortController();
  const serve = (words: Int32Array) => Ractor.with({ signal: controller.signal }).serve(Slow, words);
  const { wait, release, expected } = gated(serve, expect.any(Object));
  return { wait, release, expected, verify: () => controller.abort() };
});
