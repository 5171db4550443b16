import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runNode, runProgram, withFiles } from '../support/program.js';
import { printed } from './support.js';

const USE = `
  const { blocking, Pool, shutdown, sleep, timeout } = manycore;
  const pool = new Pool((n) => new Promise((resolve) => setTimeout(resolve, 20, n)));
  await sleep(5);
  const seen = [...(await Promise.all([1, 2].map((n) => pool.run(n)))), await blocking(() => 3)];
  seen.push(await timeout(5, () => new Promise(() => {})).catch((error) => error.name));`;
const env = { MANYCORE_MAX_CPU: '1' };

test.each([
  ['during the import', "mock.timers.enable(); const manycore = await import('manycore'); mock.timers.reset();"],
  ['from before the import on', "mock.timers.enable(); const manycore = await import('manycore');"],
  ['after the import', "const manycore = await import('manycore'); mock.timers.enable();"],
])('timers that node:test fakes %s do no harm', async (_, start) => {
  const source = `import { mock } from 'node:test'; ${start} ${USE} console.log(...seen);`;
  expect(await runProgram(source, { env, flags: ['--no-warnings'], timeLimit: 30_000 })).toEqual(
    printed('1 2 3 TimeoutError'),
  );
});

test('while they stay faked, a deadlock is found, daemons end and beforeExit comes once', async () => {
  const source = `import { mock } from 'node:test';
    mock.timers.enable();
    const { Queue, Ractor, sleep, Thread } = await import('manycore');
    Thread.with({ daemon: true }).spawn(function* () { for (;;) yield* sleep(5); });
    Thread.with({ daemon: true }).spawn(function* () { for (;;) yield* Thread.pass(); });
    await Ractor.spawn(() => {}).join();
    console.log(await new Queue().pop().catch((error) => error.name));
    process.on('beforeExit', () => console.log('beforeExit'));`;
  const finished = await runProgram(source, { env, flags: ['--no-warnings'], timeLimit: 15_000 });
  expect(finished).toEqual(printed('DeadlockError', 'beforeExit'));
});

test("vitest's do no harm, restored or not", async () => {
  const file = `import { expect, test, vi } from 'vitest';
    vi.useFakeTimers();
    const manycore = await import('manycore');
    test.each(['faked', 'restored'])('%s', async (state) => {
      if (state === 'restored') vi.useRealTimers();
      ${USE}
      await shutdown();
      expect(seen).toEqual([1, 2, 3, 'TimeoutError']);
      if (state === 'faked') expect(vi.getTimerCount()).toBe(0);
    });`;
  const config = 'export default { test: { testTimeout: 30_000, server: { deps: { external: [/\\/dist\\//] } } } };';
  const { code, stdout, stderr } = await withFiles({ 'fakes.test.mjs': file, 'vitest.config.mjs': config }, (cwd) =>
    runNode([join(root, 'node_modules/vitest/vitest.mjs'), 'run'], { cwd, env }),
  );
  expect([code, stdout], stderr).toEqual([0, expect.stringContaining('2 passed')]);
});
