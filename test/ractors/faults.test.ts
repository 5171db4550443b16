import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const IMPORTS = "import { Port, Ractor, sleep, shutdown } from 'manycore';";

describe.each(['0', '1', '-1'])('with RUBY_MN_THREADS=%s', (mode) => {
  const env = { RUBY_MN_THREADS: mode, RUBY_MAX_CPU: '1' };

  test('a throw from a timer, an unhandled rejection and process.exit fail that Ractor alone', async () => {
    const { stdout, stderr, code } = await runProgram(
      `${IMPORTS}
      const neighbour = Ractor.spawn(function* () { return yield* Ractor.receive(); });
      const culprits = [
        function* () { setTimeout(() => { throw new Error('from a timer'); }); yield* sleep(); },
        async () => { Promise.reject(new Error('unhandled')); await sleep(); },
        function* () { try { process.exit(0); } finally { console.log('cleanup'); } },
        function* () { setImmediate(() => process.exit(3)); yield* sleep(); },
      ];
      for (const body of culprits) await Ractor.spawn(body).join().catch((error) => console.log(error.name, error.cause.message.split(' was called')[0]));
      neighbour.send('alive');
      console.log(await neighbour.value(), await Ractor.spawn(() => 'new').value());`,
      { env },
    );
    expect(stdout.trim().split('\n')).toEqual([
      'RemoteError from a timer',
      'RemoteError unhandled',
      'cleanup',
      'RemoteError process.exit(0)',
      'RemoteError process.exit(3)',
      'alive new',
    ]);
    expect([stderr, code]).toEqual(['', 0]);
  });

  test('a callback that outlives its Ractor may use the library; its error is printed and fails nobody', async () => {
    const { stdout, stderr, code } = await runProgram(
      `${IMPORTS}
      Ractor.with({ name: 'gone' }).spawn(() => {
        setTimeout(async () => {
          const port = new Port();
          Ractor.spawn((port) => port.send('served'), port);
          console.log(Ractor.current.name, await port.receive());
          throw new Error('too late');
        }, 20);
      });`,
      { env },
    );
    expect([stdout, code]).toEqual(['gone served\n', 0]);
    expect(stderr).toMatch(/uncaught error in Ractor #\d+ "gone".*too late/s);
  });

  test("the main program's own uncaught error still ends the process", async () => {
    const { stderr, code } = await runProgram(
      `${IMPORTS}
      await Ractor.spawn(() => {}).join();
      setTimeout(() => { throw new Error('mine'); });`,
      { env },
    );
    expect(code).toBe(1);
    expect(stderr).toContain('Error: mine');
  });
});

test('a failure is printed only if nobody waits for it or monitors it', async () => {
  const { stderr, code } = await runProgram(`${IMPORTS}
    const fail = (message) => { throw new Error(message); };
    await Ractor.spawn(fail, 'joined').join().catch(() => {});
    Ractor.spawn(fail, 'monitored').monitor(new Port());
    Ractor.with({ name: 'lonely' }).spawn(fail, 'ignored');`);
  expect(code).toBe(0);
  expect(stderr).toMatch(/"lonely" failed.*Error: ignored/s);
  expect(stderr).not.toMatch(/joined|monitored/);
});

test('a worker that runs out of memory fails its callers with that cause', async () => {
  const { stdout, code } = await runProgram(`${IMPORTS}
    const hog = Ractor.with({ resourceLimits: { maxOldGenerationSizeMb: 32 } }).spawn(() => {
      for (const ownedHandles = []; ; ) ownedHandles.push(Array.from({ length: 100 }, Math.random));
    });
    await hog.value().catch((error) => console.log(error.name, error.cause.code));
    console.log(await Ractor.spawn(() => 'going on').value());`);
  expect([stdout, code]).toEqual(['WorkerLostError ERR_WORKER_OUT_OF_MEMORY\ngoing on\n', 0]);
});

test('workers that cannot start are not started for ever', async () => {
  const files = {
    'refuse.cjs':
      "if (!require('worker_threads').isMainThread && !process.env.MENDED) throw new Error('no workers here');",
  };
  const { stdout, code } = await runProgram(
    `${IMPORTS}
    for (let i = 0; i < 4; i++) {
      try { await Ractor.spawn(() => {}).join(); } catch (error) { console.log(error.name, error.message.slice(0, 41)); }
    }
    process.env.MENDED = '1';
    await shutdown();
    console.log(await Ractor.spawn(() => 'mended').value());`,
    { files, flags: ['--require', './refuse.cjs'], env: { RUBY_MAX_CPU: '1' } },
  );
  expect(stdout.trim().split('\n')).toEqual([
    ...Array(3).fill('WorkerLostError worker 0 could not start: no workers here'),
    'WorkerLostError 3 workers in a row died while starting, s',
    'mended',
  ]);
  expect(code).toBe(0);
});

test('a module that kills its worker as it loads is not tried on the others', async () => {
  const { stdout } = await runProgram(
    `${IMPORTS}
    import { entry } from 'manycore';
    const bystander = Ractor.with({ worker: 1 }).spawn(function* () { return yield* Ractor.receive(); });
    await Ractor.spawn(entry(new URL('./deadly.mjs', import.meta.url))).join().catch((error) => console.log(error.name));
    bystander.send('unharmed');
    console.log(await bystander.value());`,
    { files: { 'deadly.mjs': 'process.reallyExit(1);' }, env: { RUBY_MAX_CPU: '2' } },
  );
  expect(stdout).toBe('WorkerLostError\nunharmed\n');
});
