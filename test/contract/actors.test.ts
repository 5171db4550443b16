// Waits for actors: a call, an item of a stream, a stop and a close.
import { Actors, sleep } from 'manycore';
import { expect } from 'vitest';
import { useRuntime } from '../support/workers.js';
import { until } from './support.js';
import { waitContract } from './wait-contract.js';

useRuntime({ maxCpu: 1 });

/** Words that the actor and the test share. */
const [IS_RELEASED, UNDER_WAY, STOPS] = [0, 1, 2];

class Gated {
  words: Int32Array;

  constructor(_key: string, words: Int32Array) {
    this.words = words;
  }

  *work() {
    try {
      Atomics.add(this.words, 1, 1);
      while (Atomics.load(this.words, 0) === 0) yield* sleep(1);
      return 'result';
    } finally {
      Atomics.sub(this.words, 1, 1);
    }
  }

  async *items() {
    while (Atomics.load(this.words, 0) === 0) await sleep(1);
    yield 'item';
  }

  onStop() {
    Atomics.add(this.words, 2, 1);
  }
}

function gated(interleave = false) {
  const words = new Int32Array(new SharedArrayBuffer(12));
  const actors = new Actors(Gated, { args: [words], interleave });
  const underWay = () => Atomics.load(words, UNDER_WAY);
  const release = () => Atomics.store(words, IS_RELEASED, 1);
  return { actors, words, underWay, release, reached: () => until(() => underWay() > 0) };
}

for (const interleave of [false, true]) {
  waitContract(`a method of an actor${interleave ? ' that interleaves' : ''}`, () => {
    const { actors, underWay, release, reached } = gated(interleave);
    const wait = () => actors.get('key').work();
    return { wait, release, expected: 'result', waiters: underWay, reached, verify: () => actors.close() };
  });
}

waitContract("the first item of an actor's stream", () => {
  const { actors, release } = gated();
  const streams: ReturnType<ReturnType<typeof actors.get>['items']>[] = [];
  const wait = () => streams[streams.push(actors.get('key').items()) - 1].next();
  async function verify() {
    for (const stream of streams) await stream.return();
    await actors.close();
  }
  return { wait, release, expected: { done: false, value: 'item' }, verify };
});

for (const method of ['stop', 'close'] as const) {
  waitContract(`Actors.${method}`, async () => {
    const { actors, words, release, reached } = gated();
    const call = actors
      .get('key')
      .work()
      .then((result) => result);
    await reached();
    async function verify() {
      expect([await call, words[STOPS], actors.size]).toEqual(['result', 1, 0]);
      await actors.close();
    }
    const wait = () => (method === 'stop' ? actors.stop('key') : actors.close());
    return { wait, release, expected: undefined, verify };
  });
}
