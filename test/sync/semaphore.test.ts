import { all, Semaphore, sleep, Thread, timeout, TimeoutError } from 'manycore';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { range } from '../support/common.js';
import { AN_HOUR, deferred, errorOf, parked } from '../threads/support.js';

test('lets in as many as it has permits, in the order of asking', async () => {
  const semaphore = new Semaphore(3);
  const order: number[] = [];
  let [inside, most] = [0, 0];
  const visit = async (i: number) => {
    order.push(i);
    most = Math.max(most, ++inside);
    await nextTurn();
    inside--;
    return i;
  };
  expect(await Promise.all(range(20).map((i) => semaphore.synchronize(() => visit(i))))).toEqual(range(20));
  expect([order, most, semaphore.available]).toEqual([range(20), 3, 3]);
});

test('a thread that releases and asks again goes behind the waiters', async () => {
  const semaphore = new Semaphore(1);
  let turns = '';
  function* user(name: string) {
    for (let i = 0; i < 3; i++) {
      yield* semaphore.acquire();
      turns += name;
      yield* Thread.pass();
      semaphore.release();
    }
  }
  await all(['a', 'b', 'c'].map((name) => Thread.spawn(user, name).join()));
  expect(turns).toBe('abcabcabc');
});

test('tryAcquire takes no permit that a waiter is due', async () => {
  const semaphore = new Semaphore(0);
  const waiter = Thread.spawn(() => semaphore.acquire());
  await parked(waiter);
  semaphore.release();
  expect([semaphore.available, semaphore.tryAcquire()]).toEqual([0, false]);
  semaphore.release();
  expect([semaphore.available, semaphore.tryAcquire(), semaphore.tryAcquire()]).toEqual([1, true, false]);
  await waiter.join();
});

test('synchronize releases when its work throws or is cancelled, but not while that still runs', async () => {
  const semaphore = new Semaphore(1);
  await errorOf(semaphore.synchronize(() => JSON.parse('{')));
  expect(await errorOf(timeout(1, semaphore.synchronize(sleep(AN_HOUR))))).toBeInstanceOf(TimeoutError);
  expect(semaphore.available).toBe(1);

  const foreign = deferred();
  const abandoned = semaphore.synchronize(() => foreign.promise);
  await errorOf(timeout(1, abandoned));
  expect(semaphore.available).toBe(0);
  foreign.resolve();
  await semaphore.acquire();
});

test.each([undefined, '2', -1, 1.5, NaN])('%s is no number of permits', (permits) => {
  expect(() => new Semaphore(permits as number)).toThrow(/Semaphore/);
});
