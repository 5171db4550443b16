import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

test("a worker has the program's argv and env, no workerData, and no option from Object.prototype", async () => {
  const { stdout, stderr } = await runProgram(`
    import { Ractor } from 'manycore';
    const ask = (body) => Ractor.with({ worker: 0 }).spawn(body).value();
    const inherited = { env: { INHERITED: 'yes' }, workerData: 1, execArgv: ['--nonsense'], eval: true };
    for (const [name, value] of Object.entries(inherited)) {
      Object.defineProperty(Object.prototype, name, { value, configurable: true, writable: true });
    }
    process.argv.push('extra');
    const argv = await ask(() => process.argv);
    for (const name in inherited) delete Object.prototype[name];
    process.env.LATE = 'set';
    const seen = await ask(async () => {
      process.env.ANSWER = 'back';
      return [process.env.LATE, process.env.INHERITED, (await import('node:worker_threads')).workerData];
    });
    console.log(String(argv) === String(process.argv), seen, process.env.ANSWER);`);
  expect({ stdout, stderr }).toEqual({ stdout: "true [ 'set', undefined, undefined ] back\n", stderr: '' });
});

test('a Worker that a Ractor or a preloaded module starts has a runtime of its own', async () => {
  const files = {
    'own.mjs': `import { parentPort } from 'node:worker_threads';
      import { Ractor } from 'manycore';
      parentPort.postMessage(Ractor.current === Ractor.main);`,
    'preload.mjs': `import { once } from 'node:events';
      import { isMainThread, Worker } from 'node:worker_threads';
      globalThis.askWorker = async () => (await once(new Worker('./own.mjs', { execArgv: [] }), 'message'))[0];
      if (!isMainThread) globalThis.early = await askWorker();`,
  };
  const { stdout } = await runProgram(
    `import { Ractor } from 'manycore';
    console.log(await Ractor.spawn(async () => [globalThis.early, await globalThis.askWorker()]).value());`,
    { files, flags: ['--import', './preload.mjs'] },
  );
  expect(stdout).toBe('[ true, true ]\n');
});

test('a dedicated worker gets its own workerData, env, execArgv and resourceLimits', async () => {
  const files = {
    'show.cjs': `const { resourceLimits, workerData } = require('node:worker_threads');
      console.log(workerData, { ...process.env }, resourceLimits.maxOldGenerationSizeMb);`,
  };
  const { stdout, stderr } = await runProgram(
    `import 'manycore';
    import { startDedicatedWorker } from '#runtime:workers';
    startDedicatedWorker({
      workerData: new Map([[1, 2]]),
      env: { ONLY: 'this' },
      execArgv: ['--require', './show.cjs'],
      resourceLimits: { maxOldGenerationSizeMb: 77 },
    }, false);`,
    { files },
  );
  expect(stdout, stderr).toBe("Map(1) { 1 => 2 } { ONLY: 'this' } 77\n");
});

test('the clock is real although it was faked during the import', async () => {
  const { stdout } = await runProgram(`
    const real = { hrtime: process.hrtime, performance };
    process.hrtime = Object.assign(() => [0, 0], { bigint: () => 0n });
    real.performance.now = () => 0;
    globalThis.performance = { now: () => 0 };
    const { clockOffset, now } = await import('#runtime/clock');
    const { Ractor } = await import('manycore');
    const before = now() + clockOffset;
    const there = await Ractor.spawn(async (url) => {
      const { clockOffset, now } = await import(url);
      return now() + clockOffset;
    }, import.meta.resolve('#runtime/clock')).value();
    console.log(before < there, there < now() + clockOffset + 1);`);
  expect(stdout).toBe('true true\n');
});
