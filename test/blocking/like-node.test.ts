import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test.each([
  ['a natural end', ''],
  ['shutdown()', 'await shutdown();'],
])("a native thread has the program's env and argv, and runs its exit listeners at %s", async (_, ending) => {
  const { code, stdout, stderr } = await runProgram(`
    import { blocking, shutdown } from 'manycore';
    Object.assign(Object.prototype, { name: 'inherited', maxQueue: -1, niceIncrement: -1 });
    await blocking(() => void process.on('exit', () => console.log('flushed')));
    process.env.SET_LATE = 'late';
    const [late, argv, data] = await blocking(async () => {
      process.env.SET_THERE = 'there';
      return [process.env.SET_LATE, process.argv, (await import('node:worker_threads')).workerData];
    });
    console.log(late, process.env.SET_THERE, argv.join() === process.argv.join(), data ?? 'no data');
    ${ending}`);
  expect({ code, stdout, stderr }).toEqual({ code: 0, stdout: 'late there true no data\nflushed\n', stderr: '' });
});

test('piscina is loaded by the first blocking call, and not before', async () => {
  const { stdout } = await runProgram(`
    import { createRequire } from 'node:module';
    import { blocking, Pool } from 'manycore';
    const isLoaded = () => Object.keys(createRequire(import.meta.url).cache).some((file) => file.includes('piscina'));
    await new Pool(() => {}).run();
    const before = isLoaded();
    await blocking(() => {});
    console.log(before, isLoaded());`);
  expect(stdout).toBe('false true\n');
});
