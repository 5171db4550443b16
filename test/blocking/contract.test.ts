import { blocking, SharedConditionVariable, SharedMutex, type Waitable } from 'manycore';
import { expect } from 'vitest';
import { waitContract } from '../contract/wait-contract.js';
import { contendersOf, open, reaches, sharedWords } from './support.js';

function held<T>(wait: (mutex: SharedMutex) => Waitable<T>, expected: T) {
  const mutex = new SharedMutex();
  mutex.tryLock();
  return {
    mutex,
    wait: () => wait(mutex),
    expected,
    release: () => mutex.unlock(),
    waiters: () => contendersOf(mutex),
    verify: () => expect(mutex.locked).toBe(false),
  };
}

waitContract('SharedMutex.lock', () => {
  const fixture = held((mutex) => mutex.lock(), undefined);
  return { ...fixture, completed: () => fixture.mutex.unlock() };
});

waitContract('SharedMutex.synchronize', () => held((mutex) => mutex.synchronize(() => mutex.owned), true));

waitContract('SharedConditionVariable.wait', () => {
  const [mutex, condition] = [new SharedMutex(), new SharedConditionVariable()];
  const items: string[] = [];
  return {
    wait: () =>
      mutex.synchronize(function* () {
        while (items.length === 0) yield* condition.wait(mutex);
        return items.pop();
      }),
    expected: 'item',
    release() {
      items.push('item');
      condition.signal();
    },
    waiters: () => contendersOf(mutex) + Reflect.get(condition, 'waiters').size,
    verify: () => expect([items, mutex.locked]).toEqual([[], false]),
  };
});

waitContract(
  'blocking',
  () => {
    const words = sharedWords();
    const gated = (words: Int32Array) => {
      Atomics.store(words, 0, 1);
      Atomics.wait(words, 1, 0);
      return 'through';
    };
    return {
      wait: () => blocking(gated, words),
      expected: 'through',
      reached: () => reaches(words, 0),
      release: () => open(words, 1),
    };
  },
  { queues: false },
);
