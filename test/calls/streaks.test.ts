// Calls that are awaited one after another wait for their answers on the spot. Nothing else may be shut out by that.
import { AsyncLocalStorage } from 'node:async_hooks';
import { callback, Pool, Port, Ractor, shield, sleep, Thread, timeout } from 'manycore';
import { describe, expect, test } from 'vitest';
import { linkSource } from '#runtime/links/polling';
import { errorOf, range } from '../support/common.js';
import { outsideProgram } from '../support/outside.js';
import { runCommand, withFiles } from '../support/program.js';
import { useRuntime } from '../support/workers.js';

useRuntime();

function perform(order) {
  if (order === 'throw') throw new RangeError('as ordered');
  if (order === 'die') process.reallyExit(1);
  if (typeof order === 'function') return void order('called back');
  return order;
}

async function openPool() {
  const pool = new Pool(perform);
  return { call: (order) => pool.run(order), [Symbol.asyncDispose]: () => pool.kill() };
}

async function openServed() {
  const served = await Ractor.serve(
    class {
      perform(order) {
        if (order === 'throw') throw new RangeError('as ordered');
        if (order === 'die') process.reallyExit(1);
        if (typeof order === 'function') return void order('called back');
        return order;
      }
    },
  );
  return { call: (order) => served.perform(order), [Symbol.asyncDispose]: () => served[Symbol.asyncDispose]() };
}

async function getOnStreak(call) {
  for (let n = 0; n < 50 || linkSource.streak === null; n++) expect(await call(n)).toBe(n);
}

describe.each([
  ['a pool', openPool],
  ['a served object', openServed],
])('on a streak of calls to %s', (_what, open) => {
  test("Node's timers and ticks, our timers and another worker's mail get through", async () => {
    await using target = await open();
    await getOnStreak(target.call);
    const mail = new Port();
    let left = 6;
    const count = () => void left--;
    setImmediate(count);
    setTimeout(count, 2);
    process.nextTick(count);
    void sleep(2).then(count);
    for (const worker of [0, 1]) Ractor.with({ worker }).spawn((mail) => mail.send('hello'), mail);
    void mail.receive().then(count);
    void mail.receive().then(count);
    // oxlint-disable-next-line no-unmodified-loop-condition -- the callbacks above change it
    for (let n = 0; left > 0; n++) expect(await target.call(n)).toBe(n);
  });

  test('a caller that turns to long steps, and finds each answer there already, does not starve the event loop', async () => {
    await using target = await open();
    for (let round = 0; round < 10; round++) {
      for (let n = 0; n < 1000; n++) await target.call(n);
      let hasRun = false;
      let steps = 0;
      setImmediate(() => (hasRun = true));
      // oxlint-disable-next-line no-unmodified-loop-condition -- the callback above changes it
      for (; !hasRun; steps++) {
        const answer = target.call(1);
        for (const end = performance.now() + 2; performance.now() < end;);
        await answer;
      }
      expect(steps).toBeLessThan(8);
    }
  });

  test('each caller keeps its own async context', async () => {
    await using target = await open();
    const storage = new AsyncLocalStorage();
    await getOnStreak(target.call);
    const storeAfterCall = async () => (await target.call(1), storage.getStore());
    const stores = [];
    for (const n of range(500)) stores.push(await storage.run(n, storeAfterCall));
    storage.disable();
    expect(stores).toEqual(range(500));
  });

  test('a timeout and a kill stop the caller', async () => {
    await using target = await open();
    const forEver = async () => {
      for (;;) await target.call(1);
    };
    await getOnStreak(target.call);
    expect(await errorOf(timeout(5, forEver))).toMatchObject({ name: 'TimeoutError' });
    const thread = Thread.spawn(forEver);
    await sleep(5);
    thread.kill();
    await thread.join();
    expect(await target.call('still there')).toBe('still there');
  });

  test('errors reject, and a callback starts before the answer that came after it', async () => {
    await using target = await open();
    for (let round = 0; round < 20; round++) {
      await getOnStreak(target.call);
      expect(await errorOf(target.call('throw'))).toBeInstanceOf(RangeError);
      const heard = [];
      using listener = callback((text) => void heard.push(text));
      await target.call(listener);
      expect(heard).toEqual(['called back']);
    }
  });

  test('calls that are made without a pause all get their own results', async () => {
    await using target = await open();
    await getOnStreak(target.call);
    const results = range(3000).map((n) => target.call(n).then(String, String));
    expect(await Promise.all(results)).toEqual(range(3000).map(String));
  });

  test('the death of the worker fails the call', async () => {
    await using target = await open();
    await getOnStreak(target.call);
    expect(await errorOf(target.call('die'))).toMatchObject({ name: 'WorkerLostError' });
  });
});

test('a kill that comes by the link of a streak waits for the shield around the receive', async () => {
  const replies = new Port();
  const echo = Ractor.spawn(function* (replies) {
    yield* shield(function* () {
      for (let message; message !== 'last';) replies.send((message = yield* Ractor.receive()));
    });
    yield* sleep();
  }, replies);
  await getOnStreak((n) => (echo.send(n), replies.receive()));
  echo.kill();
  echo.send('last');
  expect(await replies.receive()).toBe('last');
  await echo.join();
});

test('close() waits for a runner that a streak has kept busy', async () => {
  for (let round = 0; round < 10; round++) {
    const before = Ractor.count;
    const pool = new Pool(perform);
    for (let n = 0; n < 3000; n++) await pool.run(n);
    const start = performance.now();
    await pool.close();
    // It gives up on a worker that the system holds for long.
    expect(Ractor.count <= before || performance.now() - start > 15).toBe(true);
  }
});

test('a call that settles the promise of an earlier one lets that go on before any spin', async () => {
  await using served = await Ractor.serve(
    class {
      isWaiting = false;
      async next() {
        this.isWaiting = true;
        await new Promise((resolve) => (this.resolve = resolve));
        this.isWaiting = false;
      }
      push() {
        this.resolve();
      }
      check() {
        return this.isWaiting;
      }
    },
  );
  let late = 0;
  for (let round = 0; round < 2000; round++) {
    const next = served.next();
    while (!(await served.check()));
    await served.push();
    if (await served.check()) late++;
    await next;
  }
  expect(late).toBe(0);
});

test.skipIf(process.platform !== 'linux' || !outsideProgram('taskset', 'apt-get install util-linux'))(
  'two threads that share one CPU hand it to each other, and the process still ends by itself',
  () => {
    const main = `
      import { Pool } from 'manycore';
      const pool = new Pool((n) => n + 1);
      let n = 0;
      while (n < 20_000) n = await pool.run(n);
      console.log(n);`;
    return withFiles({ 'main.mjs': main }, async (dir) => {
      const pinned = 'taskset -c "$(grep -oP "Cpus_allowed_list:\\s*\\K\\d+" /proc/self/status)" "$0" main.mjs';
      const finished = await runCommand('sh', ['-c', pinned, process.execPath], { cwd: dir });
      expect(finished).toMatchObject({ code: 0, stdout: '20000\n', stderr: '' });
    });
  },
);
