import { configure, entry, move, Pool, WorkerLostError } from 'manycore';
import { describe, expect, onTestFinished, test } from 'vitest';
import { liveWorkers } from '#runtime/memory/nodes';
import { until } from '../contract/support.js';
import { errorOf, PATIENTLY, range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';
import { newHold, newPool, probe, startJob } from './support.js';

useRuntime();

const workersOf = (results) => new Set(results.map(({ threadId }) => threadId));

describe('set-up', () => {
  test('reaches the workers as it was when the pool was made, and their replacements too', async () => {
    const counter = new Int32Array(new SharedArrayBuffer(4));
    const options = {
      workerData: { sizes: new Map([['small', 1]]), counter },
      env: { ONLY: 'this' },
      execArgv: ['--no-deprecation'],
      resourceLimits: { maxOldGenerationSizeMb: 100 },
    };
    await using pool = new Pool(probe('setUp'), { ...options, workers: 1, recycleAfter: { calls: 1 } });
    options.workerData.sizes.clear();
    options.env.ONLY = 'changed';
    options.execArgv.pop();
    for (const seen of await Promise.all([pool.run(), pool.run()])) {
      expect(seen.workerData.sizes).toEqual(new Map([['small', 1]]));
      expect(seen.env).toEqual({ ONLY: 'this' });
      expect(seen.execArgv).toEqual(['--no-deprecation']);
      expect(seen.resourceLimits.maxOldGenerationSizeMb).toBe(100);
      Atomics.add(seen.workerData.counter, 0, 1);
    }
    expect(counter[0]).toBe(2);
  });

  test('a call that runs out of heap fails alone, with the cause', async () => {
    await using pool = new Pool(probe('keep'), { workers: 1, resourceLimits: { maxOldGenerationSizeMb: 32 } });
    const [before, error, ...after] = await Promise.all([
      pool.run(0),
      errorOf(pool.run(1e4)),
      pool.run(0),
      pool.run(0),
    ]);
    expect(error).toBeInstanceOf(WorkerLostError);
    expect(error.cause.code).toBe('ERR_WORKER_OUT_OF_MEMORY');
    expect(after[0]).toBe(after[1]);
    expect(after[0]).not.toBe(before);
  });

  test('a flag that Node refuses fails ready() and each call with the cause', async () => {
    await using pool = new Pool(probe(), { minWorkers: 1, workers: 1, execArgv: ['--no-such-flag'] });
    expect((await errorOf(pool.ready())).cause.code).toBe('ERR_WORKER_INVALID_EXEC_ARGV');
    expect((await errorOf(pool.run())).cause.code).toBe('ERR_WORKER_INVALID_EXEC_ARGV');
    expect(pool.workers).toBe(0);
  });
});

describe('size', () => {
  test('`concurrency` calls share `workers` workers', async () => {
    await using pool = newPool({ concurrency: 6, workers: 2 });
    const jobs = await Promise.all(range(6).map(() => startJob(pool, 'park')));
    const seventh = pool.run(7);
    expect([pool.workers, pool.running, pool.queued]).toEqual([2, 6, 1]);
    for (const { finish } of jobs) finish();
    const workers = await Promise.all(jobs.map(({ outcome }) => outcome));
    expect(workers.filter((worker) => worker === workers[0])).toHaveLength(3);
    expect(await seventh).toBe(7);
  });

  test('idle workers end, down to minWorkers, and a busy one does not', async () => {
    await until(() => liveWorkers().length === 0);
    await using pool = newPool({ workers: 3, minWorkers: 1, idleTimeout: 20 });
    expect(pool.workers).toBe(1);
    const jobs = await Promise.all(range(3).map(() => startJob(pool, 'park')));
    expect(pool.workers).toBe(3);
    jobs[0].finish();
    await until(() => pool.workers === 2);
    for (const { finish } of jobs) finish();
    expect(await Promise.all(jobs.map(({ outcome }) => outcome))).toEqual(range(3).map(() => expect.any(Number)));
    await until(() => pool.workers === 1 && liveWorkers().length === 1);
    expect(await pool.run(1)).toBe(1);
  });

  test('with an idleTimeout of 0 each call still runs, and ready() ends', async () => {
    await using pool = new Pool(probe(), { workers: 1, idleTimeout: 0 });
    await pool.ready();
    await until(() => pool.workers === 0);
    expect((await pool.run()).nth).toBe(1);
  });

  test('a call stays with the worker that loads its module, even for longer than idleTimeout', async () => {
    const body = entry(new URL('./fixtures/slow-to-load.mjs', import.meta.url));
    await using pool = new Pool(body, { workers: 2, idleTimeout: 1 });
    expect(await pool.run()).toBeGreaterThan(0);
  });

  test('minWorkers holds when a worker dies', async () => {
    await using pool = newPool({ workers: 1, minWorkers: 1 });
    const { crash, outcome } = await startJob(pool, 'park');
    crash();
    expect(await outcome).toBeInstanceOf(WorkerLostError);
    expect(pool.workers).toBe(1);
  });

  test('idle workers do not keep the process alive, whatever their modules keep open', async () => {
    const finished = await runProgram(
      `import { configure, entry, Pool } from 'manycore';
      configure({ stuckAfter: 50 });
      const task = entry(new URL('./task.mjs', import.meta.url));
      globalThis.pools = [new Pool(task, { minWorkers: 2, idleTimeout: 3_600_000 }), new Pool(task, { minWorkers: 1 })];
      pools[0].run().then(console.log);`,
      {
        files: {
          'task.mjs': `setInterval(() => {}, 1000);
            export default () => new Promise((resolve) => setTimeout(resolve, 200, 'done'));`,
        },
      },
    );
    expect(finished).toMatchObject({ code: 0, stdout: 'done\n' });
  });
});

describe('recycleAfter', () => {
  test.each([
    [1, 1],
    [1, 3],
    [2, 2],
    [2, 4],
  ])('replaces each of %i workers after exactly that many calls, at concurrency %i', async (workers, concurrency) => {
    await using pool = new Pool(probe(), { workers, concurrency, recycleAfter: { calls: 5 } });
    const results = await Promise.all(range(17).map((n) => pool.run(n % 3)));
    const counts = [...workersOf(results)].map((id) => {
      const nths = results.filter(({ threadId }) => threadId === id).map(({ nth }) => nth);
      expect(nths.sort()).toEqual(range(nths.length).map((n) => n + 1));
      return nths.length;
    });
    expect(Math.max(...counts)).toBe(5);
    expect(counts.filter((count) => count < 5).length).toBeLessThanOrEqual(workers);
    expect(pool.completed).toBe(17);
  });

  test('counts neither ready(), a broadcast nor a call that was cancelled before it ran', async () => {
    await using pool = new Pool(probe('hold'), { workers: 1, recycleAfter: { calls: 2 } });
    await pool.ready();
    const [first] = await pool.broadcast();
    const { words, started, release } = newHold();
    const held = pool.run(words);
    await started();
    const controller = new AbortController();
    const cancelled = errorOf(pool.with({ signal: controller.signal }).run());
    const later = [pool.run(), pool.run()];
    controller.abort();
    release();
    await cancelled;
    expect((await Promise.all([held, ...later])).map((id) => id === first)).toEqual([true, true, false]);
  });

  test('ends the old worker, whatever it keeps open', async () => {
    await until(() => liveWorkers().length === 0);
    configure({ stuckAfter: 50 });
    onTestFinished(() => void configure({ stuckAfter: Infinity }));
    await using pool = new Pool(() => void setInterval(() => {}, 1000), { workers: 1, recycleAfter: { calls: 1 } });
    await Promise.all([pool.run(), pool.run()]);
    await expect.poll(liveWorkers, PATIENTLY).toEqual([]);
  });

  test('loses no call whose arguments were moved', async () => {
    await using pool = new Pool((bytes: ArrayBuffer) => bytes.byteLength, { workers: 1, recycleAfter: { calls: 2 } });
    expect(await Promise.all(range(5).map((n) => pool.run(move(new ArrayBuffer(n + 1)))))).toEqual([1, 2, 3, 4, 5]);
  });

  test('replaces a worker that is past heapBytes before its next call', async () => {
    await using pool = new Pool(probe('keep'), { workers: 1, recycleAfter: { heapBytes: 60e6 } });
    const ids = await Promise.all([0, 80, 0, 0].map((megabytes) => pool.run(megabytes)));
    expect(ids.map((id) => ids.indexOf(id))).toEqual([0, 0, 2, 2]);
  });

  test('goes on when even a fresh worker is past heapBytes', async () => {
    await using pool = new Pool(probe(), { workers: 1, minWorkers: 1, recycleAfter: { heapBytes: 1 } });
    expect(workersOf(await Promise.all(range(3).map(() => pool.run()))).size).toBe(3);
  });
});

test.each([
  [{ workers: 3, concurrency: 2 }, /workers .*3.* concurrency, 2: change one/, { workers: 2, concurrency: 2 }],
  [{ minWorkers: 2, workers: 1 }, /minWorkers .*2.* workers, 1: change one/, { minWorkers: 1, workers: 1 }],
  [{ minWorkers: 2, concurrency: 1 }, /minWorkers .*2.* concurrency, 1: change one/, { minWorkers: 1, concurrency: 1 }],
  [{ env: {}, dedicated: false }, /^env .* dedicated: false: leave out one/, { env: {} }],
  [{ workers: 0 }, /workers .* whole number of 1 or more/, { workers: 1 }],
  [{ minWorkers: 0.5 }, /minWorkers .* whole number of 0 or more/, { minWorkers: 0 }],
  [{ idleTimeout: -1 }, /idleTimeout/, { idleTimeout: 1 }],
  [{ recycleAfter: 5 }, /recycleAfter .*\{ calls: 5 \}/, { recycleAfter: { calls: 5 } }],
  [{ recycleAfter: { tasks: 5 } }, /calls/, { recycleAfter: { calls: 5 } }],
  [{ recycleAfter: { calls: 0 } }, /recycleAfter\.calls .* 1 or more/, { recycleAfter: { calls: 1 } }],
  [{ env: 'inherit' }, /env .* leave it out/, {}],
  [{ execArgv: '--no-warnings' }, /execArgv .* array of strings/, { execArgv: ['--no-warnings'] }],
  [{ workerData: { log() {} } }, /workerData .* Pass plain data/, { workerData: { log: 'info' } }],
  [{ name: 1 }, /name/, { name: '1' }],
])('%j is refused by name, and the advice works', async (refused, message, mended) => {
  expect(() => new Pool(probe(), refused)).toThrow(message);
  await using pool = new Pool(probe('set'), mended);
  expect(await pool.run()).toBeGreaterThan(0);
});
