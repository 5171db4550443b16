import { join } from 'node:path';
import { writeFileSync } from 'node:fs';
import { ClosedError, entry, KilledError, move, Pool, PoolFullError, sleep, timeout } from 'manycore';
import { describe, expect, test } from 'vitest';
import { resultOf, runRegistered } from '../loader/support.js';
import { collect, errorOf, range } from '../support/common.js';
import { withFiles } from '../support/program.js';
import { useRuntime } from '../support/workers.js';
import { newHold, newPool, probe, PROBE, startJob } from './support.js';

useRuntime();

describe.each([false, true])('with dedicated: %s', (dedicated) => {
  test('ready() starts the workers and runs nothing, and broadcast() reaches each once', async () => {
    await using pool = new Pool(probe(), { dedicated });
    expect(pool.workers).toBe(0);
    expect(await pool.ready()).toBeUndefined();
    expect([pool.workers, pool.completed, pool.running]).toEqual([2, 0, 0]);
    const results = await pool.broadcast();
    expect(results.map(({ nth }) => nth)).toEqual([1, 1]);
    expect(new Set(results.map(({ threadId }) => threadId)).size).toBe(2);
  });

  test('broadcast() starts the workers only if there are none, and waits for a busy one', async () => {
    await using fresh = newPool({ dedicated });
    expect(await fresh.broadcast(5)).toEqual([5, 5]);
    await using pool = newPool({ dedicated, maxQueue: 0 });
    const { finish } = await startJob(pool, 'park');
    const results = pool.broadcast(6);
    finish();
    expect(await results).toEqual([6]);
  });

  test('broadcast() fails with the error of a call, after the others have run', async () => {
    const count = new Int32Array(new SharedArrayBuffer(4));
    await using pool = new Pool(
      (count: Int32Array) => {
        if (Atomics.add(count, 0, 1) === 0) throw new RangeError('first');
      },
      { dedicated },
    );
    expect(await errorOf(pool.broadcast(count))).toBeInstanceOf(RangeError);
    expect(count[0]).toBe(2);
  });

  test('with({ body }) runs other bodies on the same workers, within the same limits', async () => {
    await using pool = new Pool(probe(), { dedicated, concurrency: 1, maxQueue: 2 });
    const [set, double] = [pool.with({ body: probe('set') }), pool.with({ body: (n: number) => 2 * n })];
    const calls = [set.run('loud'), double.run(4), pool.run()];
    expect(await errorOf(double.run(1))).toBeInstanceOf(PoolFullError);
    const [threadId, eight, seen] = await Promise.all(calls);
    expect([eight, seen]).toMatchObject([8, { threadId, setting: 'loud' }]);
    expect(await collect(double.map(range(4)))).toEqual([0, 2, 4, 6]);
    const body = async function* (n: number) {
      yield n;
    };
    expect(await collect(pool.with({ body }).stream(3))).toEqual([3]);
  });

  test('kill() cancels calls of every kind, waits for their cleanup, and closes the pool', async () => {
    const pool = newPool({ dedicated, concurrency: 1 });
    const { outcome, log } = await startJob(pool, 'park');
    const others = [pool.run(1), pool.broadcast(2), pool.ready(), collect(pool.map([3]))].map(errorOf);
    await sleep(1);
    await pool.kill();
    for (const error of await Promise.all([outcome, ...others])) expect(error).toBeInstanceOf(KilledError);
    expect(await log.receive()).toBe('cleaned up');
    expect([pool.running, pool.queued, pool.workers, pool.completed]).toEqual([0, 0, 0, 0]);
    for (const call of [pool.run(1), pool.ready(), pool.broadcast(1)])
      expect(await errorOf(call)).toBeInstanceOf(ClosedError);
  });

  test('a module that failed to load fails ready() and calls, and is tried again in the same pool', () =>
    withFiles(
      {
        'task.mjs': `import { readFile } from 'node:fs/promises';
          const config = await readFile(new URL('./config', import.meta.url), 'utf8');
          export default () => config;`,
      },
      async (dir) => {
        await using pool = new Pool(entry(join(dir, 'task.mjs')), { dedicated });
        const errors = await Promise.all([pool.ready(), ...range(8).map(() => pool.run())].map(errorOf));
        expect(new Set(errors.map(({ code }) => code))).toEqual(new Set(['ENOENT']));
        expect(await pool.with({ body: () => 'another' }).run()).toBe('another');
        writeFileSync(join(dir, 'config'), 'good');
        expect(await Promise.all(range(8).map(() => pool.run()))).toEqual(Array(8).fill('good'));
        expect(await pool.broadcast()).toEqual(['good', 'good']);
      },
    ));
});

test('a flood of calls to several bodies gives each its own', async () => {
  await using pool = new Pool((n: number) => n);
  const bodies = [pool, pool.with({ body: (n: number) => -n }), pool.with({ body: async (n: number) => `${n}` })];
  const expected = range(3000).map((n) => [n, -n, `${n}`][n % 3]);
  expect(await Promise.all(range(3000).map((n) => bodies[n % 3].run(n)))).toEqual(expected);
});

test('a body that cannot be loaded fails only its own calls', async () => {
  await using pool = new Pool((n: number) => n, { concurrency: 1 });
  const missing = pool.with({ body: entry(PROBE, 'missing') });
  const outcomes = await Promise.all([pool.run(1), errorOf(missing.run()), pool.run(2), errorOf(missing.run())]);
  expect(outcomes).toMatchObject([1, { code: 'ERR_MISSING_EXPORT' }, 2, { code: 'ERR_MISSING_EXPORT' }]);
});

test('a call that was taken back from a failing load leaves no error behind for a later one', () =>
  withFiles(
    {
      'task.mjs': `import { readFileSync } from 'node:fs';
        import { workerData as words } from 'node:worker_threads';
        Atomics.add(words, 1, 1);
        while (Atomics.load(words, 0) === 0) await new Promise((resolve) => setTimeout(resolve, 1));
        const config = readFileSync(new URL('./config', import.meta.url), 'utf8');
        export default () => config;`,
    },
    async (dir) => {
      const { words, started, release } = newHold();
      await using pool = new Pool(entry(join(dir, 'task.mjs')), { workers: 1, workerData: words });
      const cancelled = pool.run();
      const failure = errorOf(pool.run());
      await started();
      await errorOf(timeout(1, cancelled));
      release();
      expect((await failure).code).toBe('ENOENT');
      writeFileSync(join(dir, 'config'), 'good');
      expect(await pool.run()).toBe('good');
    },
  ));

test('broadcast() gives moved data to every worker', async () => {
  await using pool = new Pool((bytes: Uint8Array) => bytes[0]++);
  const bytes = Uint8Array.of(7);
  expect(await pool.broadcast(move(bytes))).toEqual([7, 7]);
});

test('broadcast() refuses a port, which only one worker can have; run() takes it', async () => {
  await using pool = new Pool((port: MessagePort) => port.close());
  const newPort = () => move(new MessageChannel().port1);
  expect((await errorOf(pool.broadcast(newPort()))).message).toContain('run()');
  expect(pool.running).toBe(0);
  await pool.run(newPort());
});

test('the counts follow the calls, failed ones too', async () => {
  await using pool = newPool({ concurrency: 1 });
  const { finish, outcome } = await startJob(pool, 'park');
  const rest = [pool.run(1), errorOf(pool.run(null))];
  expect([pool.running, pool.queued, pool.completed, pool.workers]).toEqual([1, 2, 0, 1]);
  finish();
  await Promise.all([outcome, ...rest]);
  expect([pool.running, pool.queued, pool.completed]).toEqual([0, 0, 3]);
});

test("a pool's name is the one given, or its body's, or its place, and shows in its errors", async () => {
  expect(new Pool(function resize() {}).name).toBe('resize');
  expect(new Pool(() => {}).name).toMatch(/^members\.test\.ts:\d+$/);
  const pool = new Pool(() => {}, { name: 'thumbnails' });
  await pool.close();
  expect((await errorOf(pool.run())).message).toContain('"thumbnails"');
});

test('under the loader, the body of with() may use the imports and functions of its file', async () => {
  const finished = await runRegistered({
    'main.ts': `import { basename } from 'node:path';
      import { Pool } from 'manycore';
      const shout = (text: string) => text.toUpperCase();
      function named(path: string) { return shout(basename(path)) + '!'; }
      const pool = new Pool((n: number) => n, { concurrency: 1 });
      const inline = await pool.with({ body: (path: string) => shout(basename(path)) }).run('/a/b');
      const body = (text: string) => shout(text);
      console.log(JSON.stringify([inline, await pool.with({ body: named }).run('/c'), await pool.with({ body }).run('d')]));`,
  });
  expect(resultOf(finished)).toEqual(['B', 'C!', 'D']);
});
