// Calls that go on after they are cancelled.
import { configure, Pool, Ractor, shutdown, sleep, Thread, WorkerLostError } from 'manycore';
import { afterEach, describe, expect, test } from 'vitest';
import { liveWorkers } from '#runtime/memory/nodes';
import { heldWorkers } from '#runtime/workers/set-aside';
import { until } from '../contract/support.js';
import { AN_HOUR, errorOf, range } from '../support/common.js';
import { useRuntime } from '../support/workers.js';
import { newHold, probe, startEcho } from './support.js';

useRuntime({ maxCpu: 1 });

const holds: ReturnType<typeof newHold>[] = [];

afterEach(async () => {
  for (const { release } of holds.splice(0)) release();
  configure({ stuckAfter: Infinity });
  await shutdown();
});

/** Starts a call that holds its worker, and cancels it. */
async function runAway(call: (words: Int32Array) => PromiseLike<unknown>) {
  const hold = newHold();
  holds.push(hold);
  const caller = Thread.spawn(() => call(hold.words));
  await hold.started();
  caller.kill();
  await caller.join();
  return hold;
}

describe('a cancelled call', () => {
  async function waitElsewhere(words?: Int32Array) {
    if (words === undefined) return 'next';
    Atomics.add(words, 1, 1);
    await new Promise((resolve) => {
      const timer = setInterval(() => Atomics.load(words, 0) === 1 && resolve(clearInterval(timer)), 1);
    });
  }

  test.each([
    ['plain', probe('hold')],
    ['async', waitElsewhere],
  ])('that is %s counts against concurrency, and close() waits for it', async (_, body) => {
    configure({ stuckAfter: AN_HOUR });
    const pool = new Pool(body, { concurrency: 1 });
    const { release } = await runAway((words) => pool.run(words));
    const order: string[] = [];
    const ends = [pool.run().then(() => order.push('next')), pool.close().then(() => order.push('closed'))];
    await sleep(50);
    expect([pool.running, pool.queued, order]).toEqual([1, 1, []]);
    release();
    await Promise.all(ends);
    expect(order).toEqual(['next', 'closed']);
  });

  test.each([
    ['plain', probe('hold'), {}],
    ['async', waitElsewhere, {}],
    ['plain, on a worker that calls share', probe('hold'), { workers: 1, concurrency: 2 }],
    ['async, on a worker of its own', waitElsewhere, { dedicated: true }],
  ])('that is %s does so for stuckAfter at most', async (_, body, options) => {
    configure({ stuckAfter: 50 });
    const pool = new Pool(body, { concurrency: 1, ...options });
    await runAway((words) => pool.run(words));
    await Promise.all(range(3).map(() => pool.run()));
    await runAway((words) => pool.run(words));
    await pool.close();
    expect([pool.running, pool.completed]).toEqual([0, 3]);
  });
});

describe.each([
  ['a plain call', /a call to a pool.*"pool slow"/, () => poolOf('hold')],
  ['an async call, after an await,', /a call to a pool.*"pool slow"/, () => poolOf('holdAfterAwait')],
  ['a served call', /hold/, () => async (words) => (await Ractor.serve(probe('Holder'))).hold(words)],
])('a worker that %s holds when cancelled', (_, naming, newCall) => {
  test('is set aside: what has not started goes to a spare, and nothing is lost when the call returns', async () => {
    configure({ stuckAfter: 50 });
    const neighbour = await startEcho(0);
    await using other = new Pool(probe('hold'));
    const held = await other.run();
    const { release } = await runAway(newCall());
    const unstarted = Ractor.spawn(probe('hold'));
    const pinned = Ractor.with({ worker: 0 }).spawn(probe('hold'));
    const answer = neighbour.ask('still there');
    const ids = await Promise.all([other.broadcast(), other.run(), unstarted.value(), pinned.value()]);
    expect(ids.flat()).not.toContain(held);
    expect(heldWorkers.size).toBe(1);
    release();
    expect(await answer).toBe('still there');
    await until(() => heldWorkers.size === 0);
    expect(await neighbour.ask('again')).toBe('again');
  });

  test('is ended when more than N are set aside, and its Ractors learn which call did it', async () => {
    configure({ stuckAfter: 50 });
    const neighbour = await startEcho(0);
    const lost = errorOf(neighbour.ractor.join());
    for (let i = 0; i < 3; i++) await runAway(newCall());
    const error = await lost;
    expect(error).toBeInstanceOf(WorkerLostError);
    expect(error.cause.message).toMatch(naming);
    expect(error.cause.message).toContain('more than 1');
    expect(await new Pool((n: number) => n + 1).run(1)).toBe(2);
    await until(() => liveWorkers().length <= 2);
  });
});

function poolOf(body: string) {
  const pool = new Pool(probe(body), { name: 'slow' });
  return (words: Int32Array) => pool.run(words);
}

test('a worker that has come back ends once its Ractors have, if a spare has its place', async () => {
  configure({ stuckAfter: 50 });
  await using pool = new Pool(probe('hold'));
  const { release } = await runAway((words) => pool.run(words));
  await pool.run();
  expect(liveWorkers()).toHaveLength(2);
  release();
  await until(() => liveWorkers().length === 1);
});

test('a long call that was not cancelled is left alone', async () => {
  configure({ stuckAfter: 20 });
  await using pool = new Pool(probe('hold'));
  const { words, started, release } = newHold();
  const call = pool.run(words);
  await started();
  await sleep(100);
  expect([heldWorkers.size, liveWorkers().length]).toEqual([0, 1]);
  release();
  await call;
});
