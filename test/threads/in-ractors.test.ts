import { Port, Ractor, sleep, Thread } from 'manycore';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const onOneWorker = Ractor.with({ worker: 0 });
const echo = () => onOneWorker.spawn(() => Ractor.receive());

describe('killing one of two Ractors on a worker', () => {
  function* victim(how: string, log: Port<string>) {
    try {
      log.send('started');
      if (how === 'sleeps') yield* sleep(3_600_000);
      for (;;) yield* Thread.pass();
    } finally {
      log.send('cleaned');
    }
  }

  test.each(['sleeps', 'loops and yields'])('runs finally once while it %s, and spares the other', async (how) => {
    const log = new Port<string>();
    const [target, neighbour] = [onOneWorker.spawn(victim, how, log), echo()];
    await log.receive();
    target.kill();
    await target.join();
    neighbour.send('alive');
    expect([await log.receive(), log.tryReceive()]).toEqual(['cleaned', undefined]);
    expect([target.status, await neighbour.value()]).toEqual(['killed', 'alive']);
  });

  test('a loop that never yields holds the worker, and the kill lands at its next wait', async () => {
    const log = new Port<string>();
    const stop = new Int32Array(new SharedArrayBuffer(4));
    const target = onOneWorker.spawn(
      function* (flag: Int32Array, out: Port<string>) {
        try {
          out.send('started');
          while (Atomics.load(flag, 0) === 0);
          out.send('left the loop');
          yield* sleep();
        } finally {
          out.send('cleaned');
        }
      },
      stop,
      log,
    );
    await log.receive();
    const neighbour = echo();
    target.kill();
    neighbour.send('alive');
    await sleep(20);
    expect(log.tryReceive()).toBeUndefined();
    Atomics.store(stop, 0, 1);
    expect([await log.receive(), await log.receive()]).toEqual(['left the loop', 'cleaned']);
    await target.join();
    expect([target.status, await neighbour.value()]).toEqual(['killed', 'alive']);
  });
});

describe('a new Ractor', () => {
  // With mnThreads 1 and one CPU, the Ractors share the caller's own thread and its AsyncLocalStorage.
  test.each(['0', '1'])('sees no store of its spawner or neighbour (mnThreads %s)', async (mode) => {
    const { stdout } = await runProgram(
      `
      import { Ractor, sleep } from 'manycore';
      import { AsyncLocalStorage } from 'node:async_hooks';
      const storage = (globalThis.storage = new AsyncLocalStorage());
      async function body(own) {
        const storage = (globalThis.storage ??= new (await import('node:async_hooks')).AsyncLocalStorage());
        const seen = new Set([storage.getStore()]);
        await storage.run(own, async () => {
          for (let i = 0; i < 5; i++) await sleep(1), seen.add(storage.getStore());
        });
        return [...seen].map(String).join('+');
      }
      const call = (name) => storage.run('caller ' + name, async () => [await Ractor.spawn(body, name).value(), storage.getStore()]);
      console.log((await Promise.all([call('a'), call('b')])).join(' | '));`,
      { env: { MANYCORE_MN_THREADS: mode, MANYCORE_MAX_CPU: '1' } },
    );
    expect(stdout).toBe('undefined+a,caller a | undefined+b,caller b\n');
  });

  test("has none of its spawner's masks", async () => {
    const ractor = await Thread.handleInterrupt(Object, 'never', echo);
    ractor.kill();
    await ractor.join();
    expect(ractor.status).toBe('killed');
  });

  test('fails when a thread of its own with abortOnException does', async () => {
    const ractor = Ractor.spawn(function* () {
      const thread = Thread.spawn(() => Promise.reject(new Error('boom')));
      thread.abortOnException = true;
      thread.reportOnException = false;
      yield* sleep();
    });
    await expect(ractor.join()).rejects.toMatchObject({ cause: { message: 'boom' } });
  });
});
