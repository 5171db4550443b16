import { shutdown, trap } from 'manycore';
import { describe, expect, test } from 'vitest';
import { printed, program } from './support.js';

describe.skipIf(process.platform === 'win32')('trap', () => {
  test.each(['0', '1', '-1'])('runs its handler in a new thread of each Ractor (mode %s)', async (mode) => {
    const source = `
      const alive = setInterval(() => {}, 1000);
      const out = new Port();
      const body = function* (out) {
        const own = Thread.current;
        trap('SIGUSR2', function* (signal) { yield* sleep(1); out.send([Ractor.current.name, signal, Thread.current !== own].join(' ')); });
        out.send('ready');
        yield* sleep();
      };
      for (const name of ['a', 'b']) Ractor.with({ name }).spawn(body, out);
      Thread.spawn(body, out);
      for (let i = 0; i < 3; i++) await out.receive();
      process.kill(process.pid, 'SIGUSR2');
      console.log([await out.receive(), await out.receive(), await out.receive()].sort().join());
      clearInterval(alive);`;
    expect(await program(source, { env: { RUBY_MN_THREADS: mode } })).toEqual(
      printed('a SIGUSR2 true,b SIGUSR2 true,main SIGUSR2 true'),
    );
  });

  test.each([
    [
      'it is removed',
      `await Ractor.spawn(() => { const remove = trap('SIGTERM', () => {}); remove(); remove(); }).join();`,
    ],
    ['its Ractor has ended', `await Ractor.spawn(() => void trap('SIGTERM', () => {})).join();`],
    ['shutdown()', `await new Pool(() => void trap('SIGTERM', () => {})).run(); await shutdown();`],
    [
      'its worker has died',
      `await Ractor.spawn(() => { trap('SIGTERM', () => {}); process.reallyExit(1); }).join().catch(() => {});`,
    ],
  ])('the signal has its default effect after %s', async (_, source) => {
    const { signal } = await program(`${source} process.kill(process.pid, 'SIGTERM'); await nap(5000);`);
    expect(signal).toBe('SIGTERM');
  });

  test('refuses what cannot be trapped', () => {
    expect(() => trap('SIGKILL', () => {})).toThrow("trap 'SIGTERM'");
    expect(() => trap('INT', () => {})).toThrow("such as 'SIGINT'");
    expect(() => trap('SIGINT', 'IGNORE')).toThrow('trap() takes a generator, async or plain function');
    for (const signal of ['SIGINT', 'SIGTERM']) trap(signal, () => {})();
  });

  test('is refused inside blocking(), and works outside it', async () => {
    const source = `console.log(await blocking(() => trap('SIGTERM', () => {})).catch((error) => error.message));
      trap('SIGTERM', () => {});`;
    expect(await program(source)).toEqual(
      printed('code inside blocking() cannot trap a signal: call trap() outside it'),
    );
  });
});

describe('shutdown', () => {
  test.each([
    [50, 4000, []],
    [0, 4000, []],
    [Infinity, 100, ['cleaned']],
  ])('with a grace of %d ms, and a cleanup of %d', async (grace, cleanup, lines) => {
    const source = `
      Ractor.spawn(function* (ms) {
        process.on('exit', () => console.log('exit'));
        try { Ractor.main.send(0); yield* sleep(); } finally { yield* shield(sleep(ms)); console.log('cleaned'); }
      }, ${cleanup});
      await Ractor.receive();
      await shutdown({ grace: ${grace} });
      console.log(await Ractor.spawn(() => 'again').value());`;
    expect(await program(source)).toEqual(printed(...lines, 'exit', 'again'));
  });

  test('ends a worker that is in a loop once the grace is over', async () => {
    const source = `const ractor = Ractor.spawn(() => { Ractor.main.send(0); for (;;); });
      await Ractor.receive();
      configure({ stuckAfter: Infinity });
      await shutdown({ grace: 20 });
      console.log(await ractor.value().catch((error) => error.name));`;
    expect((await program(source)).stdout).toMatch(/^(Killed|WorkerLost)Error\n$/);
  });

  test('does not wait longer for a blocking call, or for cleanup on the main thread', async () => {
    const source = `configure({ mnThreads: 1 });
      const word = new Int32Array(new SharedArrayBuffer(4));
      Ractor.spawn(function* (word) {
        try { yield* blocking((word) => { for (Atomics.store(word, 0, 1); ; ); }, word); } finally { yield* shield(sleep()); }
      }, word);
      while (Atomics.load(word, 0) === 0) await nap(5);
      await timeout(4000, shutdown({ grace: 20 }));
      console.log('down');`;
    expect(await program(source)).toEqual(printed('down'));
  });

  test('refuses a bad grace', async () => {
    await expect(shutdown({ grce: 100 })).rejects.toThrow('its options are grace');
    await expect(shutdown({ grace: -1 })).rejects.toThrow(RangeError);
    await expect(shutdown({ grace: '1s' })).rejects.toThrow(TypeError);
  });

  test("works as a hook of node:test, and as a signal's listener", async () => {
    const { code, stdout } = await program(`import { after, test } from 'node:test';
      after(shutdown);
      test('calls', async () => { await new Pool(() => {}).run(); await shutdown('SIGTERM', 15); await new Pool(() => {}).run(); });`);
    expect([code, stdout]).toEqual([0, expect.stringContaining('pass 1')]);
  });
});
