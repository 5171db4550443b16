import { Pool, Ractor, type Sequence, type Served, sleep } from 'manycore';
import { beforeAll, expect } from 'vitest';
import { until } from '../contract/support.js';
import { waitContract } from '../contract/wait-contract.js';
import { useRuntime } from '../support/workers.js';

useRuntime({ maxCpu: 1 });

class Source {
  async *items(words: Int32Array) {
    Atomics.store(words, 1, 1);
    while (Atomics.load(words, 0) === 0) await sleep(1);
    yield 'item';
    await sleep(3_600_000);
  }
}

function gated(open: (words: Int32Array) => Sequence<string>, close?: () => unknown) {
  const words = new Int32Array(new SharedArrayBuffer(8));
  const items = open(words);
  return {
    wait: () => items.next(),
    expected: { done: false, value: 'item' } as IteratorResult<string>,
    release: () => Atomics.store(words, 0, 1),
    reached: () => until(() => Atomics.load(words, 1) === 1),
    async verify() {
      expect((await items.return()).done).toBe(true);
      await close?.();
    },
  };
}

let served: Served<Source>;
beforeAll(async () => void (served = await Ractor.serve(Source)));

waitContract('the next item of Pool.stream', () => {
  const pool = new Pool(Source.prototype.items);
  return gated(pool.stream.bind(pool), () => pool.close());
});

waitContract('the next item of a served generator', () => gated(served.items));
