import { expect, test } from 'vitest';
import { runForJson } from '../support/json-program.js';
import { runProgram } from '../support/program.js';

test.each(['0', '1', '2', '-1'])(
  'with RUBY_MN_THREADS=%s a pool runs, maps and cancels, and only its calls keep the process alive',
  async (mode) => {
    const finished = await runProgram(
      `import { Pool, sleep, timeout } from 'manycore';
      const pool = new Pool(function* (n, ms = 0, text) {
        yield* sleep(ms);
        if (text) console.log(text);
        return n * n;
      });
      console.log((await Promise.all(Array.from({ length: 500 }, (_, n) => pool.run(n)))).at(-1));
      for await (const square of pool.map([2, 3])) console.log(square);
      await timeout(20, pool.run(0, 3_600_000)).catch((error) => console.log(error.name));
      pool.run(0, 30, 'never awaited');`,
      { env: { RUBY_MN_THREADS: mode, RUBY_MAX_CPU: '2' } },
    );
    expect(finished).toMatchObject({ stdout: '249001\n4\n9\nTimeoutError\nnever awaited\n', stderr: '', code: 0 });
  },
);

test('the error of a call that nobody waits for is an unhandled rejection', async () => {
  const { code, stderr } = await runProgram(`
    import { Pool } from 'manycore';
    new Pool(() => { throw new Error('forgotten'); }).run();`);
  expect(code).toBe(1);
  expect(stderr).toContain('forgotten');
});

test('dropped pools close, after their calls; one that a map still uses does not', async () => {
  const result = await runForJson(
    `import { Pool, Ractor, sleep } from 'manycore';
    const body = function* (n) { yield* sleep(1); return n; };
    const results = new Pool(body, { concurrency: 1 }).map([1, 2, 3, 4, 5]);
    await results.next();
    const calls = Array.from({ length: 50 }, (_, n) => new Pool(body).run(n));
    globalThis.gc();
    const last = (await Promise.all(calls)).at(-1);
    while (Ractor.count > 2) { globalThis.gc(); await sleep(10); }
    const count = Ractor.count;
    const rest = [];
    for await (const n of results) rest.push(n);
    console.log(JSON.stringify([last, count, rest]));`,
    { flags: ['--expose-gc'], env: { RUBY_MAX_CPU: '1' } },
  );
  expect(result).toEqual([49, 2, [2, 3, 4, 5]]);
});

test('when workers cannot start, every call fails and none is tried for ever', async () => {
  const names = await runForJson(
    `import { Pool } from 'manycore';
    const pool = new Pool((n) => n);
    const errors = await Promise.all(Array.from({ length: 2000 }, (_, n) => pool.run(n).catch((error) => error.name)));
    await pool.close();
    console.log(JSON.stringify([...new Set(errors)]));`,
    {
      files: { 'refuse.cjs': "if (!require('worker_threads').isMainThread) throw new Error('no workers here');" },
      flags: ['--require', './refuse.cjs'],
      env: { RUBY_MAX_CPU: '1' },
    },
  );
  expect(names).toEqual(['WorkerLostError']);
});
