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
