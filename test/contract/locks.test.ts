import { ConditionVariable, Monitor, Mutex, Semaphore, Thread, timeout, type Waitable } from 'manycore';
import { expect } from 'vitest';
import { waitContract } from './wait-contract.js';

const waitersOf = (lock: unknown) => (lock as { waiters: { size: number } }).waiters.size;

for (const Lock of [Mutex, Monitor]) {
  function held<T>(wait: (lock: Mutex) => Waitable<T>, expected: T) {
    const lock = new Lock();
    lock.tryLock();
    return {
      lock,
      wait: () => wait(lock),
      expected,
      release: () => lock.unlock(),
      waiters: () => waitersOf(lock),
      verify: () => expect(lock.locked).toBe(false),
    };
  }

  waitContract(`${Lock.name}.lock`, () => {
    const fixture = held((lock) => lock.lock(), undefined);
    return { ...fixture, completed: () => fixture.lock.unlock() };
  });

  waitContract(`${Lock.name}.synchronize`, () => held((lock) => lock.synchronize(() => lock.owned), true));
}

function drained<T>(wait: (semaphore: Semaphore) => Waitable<T>, expected: T, left: number) {
  const semaphore = new Semaphore(0);
  return {
    wait: () => wait(semaphore),
    expected,
    release: () => semaphore.release(),
    waiters: () => waitersOf(semaphore),
    verify: () => expect(semaphore.available).toBe(left),
  };
}

waitContract('Semaphore.acquire', () => drained((semaphore) => semaphore.acquire(), undefined, 0));
waitContract('Semaphore.synchronize', () => drained((semaphore) => semaphore.synchronize(() => 'in'), 'in', 1));

waitContract('ConditionVariable.wait', () => {
  const mutex = new Mutex();
  const condition = new ConditionVariable();
  let tokens = 0;
  function* takeToken() {
    while (tokens === 0) {
      try {
        yield* condition.wait(mutex);
      } finally {
        expect(mutex.owned).toBe(true);
      }
    }
    return tokens--;
  }
  return {
    wait: () => mutex.synchronize(takeToken),
    expected: 1,
    release() {
      tokens++;
      condition.signal();
    },
    waiters: () => waitersOf(mutex) + waitersOf(condition),
    verify: () => expect([tokens, mutex.locked]).toEqual([0, false]),
  };
});

waitContract('Mutex.lock under timeout and a mask', () => {
  const mutex = new Mutex();
  mutex.tryLock();
  return {
    wait: () => timeout(60_000, Thread.handleInterrupt(Object, 'immediate', mutex.lock())),
    expected: undefined,
    release: () => mutex.unlock(),
    completed: () => mutex.unlock(),
    waiters: () => waitersOf(mutex),
    verify: () => expect(mutex.locked).toBe(false),
  };
});
