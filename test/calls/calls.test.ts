// What every kind of call has in common: it gets a thread only when it needs one, and nothing may show the difference.
import { entry, Pool, Port, Ractor, Thread } from 'manycore';
import { beforeAll, describe, expect, test } from 'vitest';
import { linesOf } from '../blocking/support.js';
import { failureOf, useRuntime, warmUp } from '../support/workers.js';

useRuntime();
beforeAll(warmUp);

const BODIES = new URL('./fixtures/bodies.mjs', import.meta.url);

const OPENERS = {
  async 'a pool'() {
    const pool = new Pool(entry(BODIES), { concurrency: 1 });
    return { call: (...args) => pool.run(...args), [Symbol.asyncDispose]: () => pool.close() };
  },
  async 'a served object'() {
    const served = await Ractor.serve(entry(BODIES, 'Performer'));
    return { call: served.perform, [Symbol.asyncDispose]: () => served[Symbol.asyncDispose]() };
  },
};

describe.each(Object.entries(OPENERS))('a call to %s', (_kind, open) => {
  test('is one thread, the same before and after an await, and another than the last call', async () => {
    await using target = await open();
    const first = await target.call('threadAcrossAwait');
    const second = await target.call('threadAcrossAwait');
    expect([first.isSame, second.isSame]).toEqual([true, true]);
    expect(second.id).toBeGreaterThan(first.id);
  });

  test('is among the live threads while it runs, and not afterwards', async () => {
    await using target = await open();
    const first = await target.call('listThreads');
    expect(first).toMatchObject({ isListed: true, status: 'running' });
    await target.call('echo', 1);
    expect(await target.call('listThreads')).toEqual(first);
  });

  test("does not pass its thread's variables or its AsyncLocalStorage store on to the next", async () => {
    await using target = await open();
    for (const value of [1, 2]) expect(await target.call('enterStore', value)).toEqual([undefined, value]);
    for (const value of [1, 2]) expect(await target.call('setVariable', value)).toEqual([undefined, value]);
  });

  test('leaves callbacks that still know their Ractor and their store', async () => {
    await using target = await open();
    using port = new Port();
    const id = await target.call('reportLater', port);
    expect(await port.receive()).toEqual([id, 'kept']);
  });

  test('may return a thenable, or an object whose `then` throws', async () => {
    await using target = await open();
    expect(await target.call('thenable', 5)).toBe(5);
    expect(await failureOf(target.call('brokenThenable'))).toMatchObject({ message: 'no then' });
    expect(await target.call('echo', 6)).toBe(6);
  });

  test('never runs if it is cancelled while it waits for its turn', async () => {
    await using target = await open();
    // After some lone calls, a worker takes in one message at a time.
    for (let round = 0; round < 200; round++) {
      for (let n = 0; n < round % 12; n++) await target.call('echo', n);
      using started = new Port();
      const flag = new Int32Array(new SharedArrayBuffer(8));
      const held = target.call('hold', flag, started);
      await started.receive();
      const isWaiting = new Port();
      const caller = Thread.spawn(function* () {
        const call = target.call('mark', flag);
        isWaiting.send(null);
        yield* call;
      });
      await isWaiting.receive();
      caller.kill();
      await caller.join();
      Atomics.store(flag, 0, 1);
      Atomics.notify(flag, 0);
      await held;
      await target.call('echo', 0);
      expect(flag[1]).toBe(0);
    }
  });
});

test('a lone pool call sets no timer on the main thread', async () => {
  const lines = await linesOf(
    `import { entry, Pool } from 'manycore';
    import { timers } from '#runtime:scheduler';
    const pool = new Pool(entry(${JSON.stringify(BODIES)}));
    await pool.run('echo', 0);
    const before = timers.size;
    const call = pool.run('echo', 1);
    console.log(timers.size - before, await call, timers.size <= before);`,
    { env: { MANYCORE_MAX_CPU: '2', MANYCORE_MN_THREADS: '0' } },
  );
  expect(lines).toEqual(['0 1 true']);
});

test("a daemon's answers, from a served object or from blocking(), reach a caller on a worker", async () => {
  const lines = await linesOf(`
    import { blocking, entry, Ractor } from 'manycore';
    const served = await Ractor.with({ daemon: true, worker: 0 }).serve(entry(${JSON.stringify(BODIES)}, 'Performer'));
    const caller = Ractor.with({ dedicated: true }).spawn(async (served) => await served.perform('echo', 'served'), served);
    console.log(await caller.value());
    const keepAlive = setInterval(() => {}, 1000);
    const daemon = Ractor.with({ daemon: true }).spawn(async () => [await blocking((n) => n + 1, 1), await blocking(() => 3)]);
    console.log(String(await daemon.value()));
    clearInterval(keepAlive);`);
  expect(lines).toEqual(['served', '2,3']);
});
