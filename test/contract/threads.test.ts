import { all, Queue, race, scope, select, sleep, Thread, timeout, wait, type Waitable } from 'manycore';
import { expect } from 'vitest';
import { waitContract } from './wait-contract.js';

function ofThread<T>(call: (thread: Thread<string>) => Waitable<T>, expected: T) {
  const gate = new Queue<string>();
  const thread = Thread.spawn(() => gate.pop());
  return {
    wait: () => call(thread),
    expected,
    release: () => void gate.push('result'),
    verify: () => expect(thread.status).toBe('done'),
  };
}

waitContract('Thread.join', () => ofThread((thread) => thread.join(), undefined));
waitContract('Thread.value', () => ofThread((thread) => thread.value(), 'result'));
waitContract('select over a thread', () => ofThread((thread) => select({ thread }), ['thread', 'result']));

waitContract('wait for a promise', () => {
  let resolve: (value: string) => void;
  const promise = new Promise<string>((settle) => (resolve = settle));
  return { wait: () => wait(() => promise), expected: 'result', release: () => resolve('result') };
});

waitContract(
  'sleep',
  () => {
    let isMorning = false;
    let sleeper: Thread | undefined;
    return {
      wait() {
        sleeper = Thread.current;
        return sleep(isMorning ? 0 : 3_600_000);
      },
      expected: undefined,
      release() {
        isMorning = true;
        if (sleeper?.status === 'waiting') sleeper.wakeup();
      },
    };
  },
  { queues: false },
);

function aroundPop<T>(name: string, call: (queue: Queue<string>) => Waitable<T>, expected: T) {
  waitContract(name, () => {
    const queue = new Queue<string>();
    return {
      wait: () => call(queue),
      expected,
      release: () => void queue.push('item'),
      waiters: () => queue.numWaiting,
      verify: () => expect(queue.size).toBe(0),
    };
  });
}

function* pop(queue: Queue<string>) {
  return yield* queue.pop();
}

aroundPop('timeout of a wait', (queue) => timeout(60_000, queue.pop()), 'item');
aroundPop('timeout of a generator', (queue) => timeout(60_000, pop(queue)), 'item');
aroundPop('timeout of an async function', (queue) => timeout(60_000, async () => await queue.pop()), 'item');
aroundPop('race of waits', (queue) => race([sleep(60_000), queue.pop(), queue.pop()]), 'item');
aroundPop('race of bodies', (queue) => race([() => sleep(60_000), pop(queue)]), 'item');
aroundPop('all', (queue) => all([queue.pop()]), ['item']);
aroundPop('scope', (queue) => scope((s) => s.spawn(pop, queue).value()), 'item');
