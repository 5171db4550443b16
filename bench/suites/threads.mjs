import { strictEqual } from 'node:assert';
import { Queue, run, Thread } from 'manycore';

/** The least that a queue of promises can be: no closing, no cancellation, no fairness. */
class PromiseQueue {
  #items = [];
  #waiters = [];

  push(item) {
    if (this.#waiters.length > 0) this.#waiters.shift()(item);
    else this.#items.push(item);
  }

  pop() {
    if (this.#items.length > 0) return Promise.resolve(this.#items.shift());
    return new Promise((resolve) => this.#waiters.push(resolve));
  }
}

/** A contender whose `sumOf(count)` adds up a 1 from each operation, which shows that all of them happened. */
const counting = (sumOf) => ({ run: async (count) => strictEqual(await sumOf(count), count) });

function greenQueues() {
  const [there, back] = [new Queue(), new Queue()];
  Thread.spawn(function* () {
    for (;;) back.push(yield* there.pop());
  });
  function* ask(count) {
    let sum = 0;
    for (let i = 0; i < count; i++) {
      there.push(1);
      sum += yield* back.pop();
    }
    return sum;
  }
  return counting((count) => run(ask(count)));
}

function promiseQueues() {
  const [there, back] = [new PromiseQueue(), new PromiseQueue()];
  (async () => {
    for (;;) back.push(await there.pop());
  })();
  return counting(async (count) => {
    let sum = 0;
    for (let i = 0; i < count; i++) {
      there.push(1);
      sum += await back.pop();
    }
    return sum;
  });
}

function* one() {
  return 1;
}

function greenThreads(spawnAll) {
  return () => counting((count) => run(spawnAll(count)));
}

function* spawnInTurn(count) {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += yield* Thread.spawn(one).value();
  return sum;
}

function* spawnAtOnce(count) {
  const threads = [];
  for (let i = 0; i < count; i++) threads.push(Thread.spawn(one));
  let sum = 0;
  for (let i = 0; i < count; i++) sum += yield* threads[i].value();
  return sum;
}

const effectFibers = (forkAll) => async () => {
  const [Effect, Fiber] = await Promise.all([import('effect/Effect'), import('effect/Fiber')]);
  const child = Effect.gen(one);
  return counting((count) => Effect.runPromise(Effect.gen(() => forkAll(count, child, Effect, Fiber))));
};

function* forkInTurn(count, child, { forkChild }, { join }) {
  let sum = 0;
  for (let i = 0; i < count; i++) sum += yield* join(yield* forkChild(child));
  return sum;
}

function* forkAtOnce(count, child, { forkChild }, { join }) {
  const fibers = [];
  for (let i = 0; i < count; i++) fibers.push(yield* forkChild(child));
  let sum = 0;
  for (let i = 0; i < count; i++) sum += yield* join(fibers[i]);
  return sum;
}

export default {
  queue: {
    title: 'Queue round trip between two threads',
    sameCpu: true,
    ours: greenQueues,
    peers: { 'bare promise queue': { within: 1.5, goal: 1, setup: promiseQueues } },
  },
  spawn: {
    title: 'Spawn and join a thread',
    ours: greenThreads(spawnInTurn),
    peers: { 'Effect fiber': { faster: 2, goal: 4, setup: effectFibers(forkInTurn) } },
  },
  'spawn-many': {
    title: 'Spawn 100,000 threads, then join them: each',
    batch: 100_000,
    time: 500,
    ours: greenThreads(spawnAtOnce),
    peers: { 'Effect fiber': { faster: 2, goal: 4, setup: effectFibers(forkAtOnce) } },
  },
};
