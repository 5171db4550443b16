import { Pool, sleep, timeout, TimeoutError } from 'manycore';
import { simulate } from 'manycore/testing';
import { expect, test } from 'vitest';
import { useRuntime } from '../support/workers.js';
import { AN_HOUR, errorOf, leftovers } from './support.js';

useRuntime();

/** What `limit(call)` gives if a call of `callMs` is waited for only after `awayMs`, and when. */
const late = (limit, callMs, awayMs) =>
  simulate(async (clock) => {
    const limited = limit(new Pool((ms) => sleep(ms).then(() => 'done')).run(callMs));
    await sleep(awayMs);
    return [await limited.catch((error) => error.message.replace('execution ', '')), clock.now];
  });

test.each([
  ['a call', (call) => timeout(300, call)],
  ['a promise', (call) => timeout(300, call.then())],
  ['a longer timeout', (call) => timeout(300, timeout(1000, call))],
  ['a call, inside a longer timeout,', (call) => timeout(1000, timeout(300, call))],
])('a timeout around %s counts from when it is made', async (_, limit) => {
  expect(await late(limit, 2000, 3000)).toEqual(['expired after 300 ms', 3000]);
  expect(await late(limit, 2000, 100)).toEqual(['expired after 300 ms', 300]);
  expect(await late(limit, 200, 3000)).toEqual(['done', 3000]);
});

test('it cancels the call although nobody waits yet', async () => {
  const pool = new Pool((ms) => sleep(ms), { concurrency: 1 });
  const limited = timeout(20, pool.run(AN_HOUR));
  await pool.run(0);
  expect(await errorOf(limited)).toBeInstanceOf(TimeoutError);
  await pool.close();
});

test('around work that has not started, it counts from the wait', async () => {
  const now = await simulate(async (clock) => {
    const limited = timeout(300, sleep());
    await sleep(1000);
    await errorOf(limited);
    return clock.now;
  });
  expect(now).toBe(1300);
});

test('it leaves no timer once it has been waited for', async () => {
  const before = leftovers();
  expect(await timeout(AN_HOUR, timeout(AN_HOUR, Promise.resolve(1)))).toBe(1);
  expect(leftovers()).toEqual(before);
});
