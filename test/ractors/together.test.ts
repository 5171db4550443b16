// Features in combination.
import fs from 'node:fs';
import { move, Pool, Ractor, RemoteError, timeout } from 'manycore';
import { UNIXSocket } from 'manycore/io';
import { simulate } from 'manycore/testing';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { failureOf, useRuntime } from '../support/workers.js';

useRuntime();

test('process.exit in a served method gives the caller the reason', async () => {
  const served = await Ractor.serve(
    class {
      quit() {
        process.exit(3);
      }
    },
  );
  const error = await failureOf(served.quit());
  expect(error).toBeInstanceOf(RemoteError);
  expect(error.cause.message).toContain('process.exit(3)');
});

test('a simulation waits for a pool and a served object that live outside it', async () => {
  await using pool = new Pool((n) => n);
  await using served = await Ractor.serve(
    class {
      one() {
        return 1;
      }
    },
  );
  await pool.run(1);
  expect([await simulate(() => pool.run(2)), await simulate(() => served.one())]).toEqual([2, 1]);
});

test('a socket that was moved to a call that never runs is closed', async () => {
  const flag = new Int32Array(new SharedArrayBuffer(4));
  await using pool = new Pool((flag) => Atomics.wait(flag, 0, 0), { concurrency: 1 });
  const first = pool.run(flag);
  const [near, far] = UNIXSocket.pair();
  await failureOf(timeout(1, pool.run(move(near))));
  Atomics.store(flag, 0, 1);
  Atomics.notify(flag, 0);
  await first;
  expect(await far.readPartial(1)).toBeNull();
  await far.close();
});

test('errors give advice that can be followed', () => {
  expect(() => Ractor.spawn(() => fs.existsSync('/'))).toThrow(/await import/);
  expect(() => Ractor.spawn(() => {}, new Pool(() => {}))).toThrow(/a served object/);
});

test('a background loop over pool.map(port) is dropped at the end', async () => {
  const { stdout, stderr, code } = await runProgram(`
    import { Pool, Port } from 'manycore';
    const port = new Port();
    port.send(1);
    (async () => { for await (const n of new Pool((n) => n).map(port)) console.log(n); })();`);
  expect([stdout, stderr, code]).toEqual(['1\n', '', 0]);
});

test("a pool's call can ask another Ractor and receive the reply", async () => {
  const doubler = Ractor.spawn(function* () {
    for (;;) {
      const [asker, n] = yield* Ractor.receive();
      asker.send(2 * n);
    }
  });
  await using pool = new Pool((doubler, n) => (doubler.send([Ractor.current, n]), Ractor.receive()));
  const numbers = Array.from({ length: 200 }, (_, n) => n);
  expect(await Promise.all(numbers.map((n) => pool.run(doubler, n)))).toEqual(numbers.map((n) => 2 * n));
  doubler.kill();
});

test('disposing of a dedicated served object ends it even if a method is stuck', async () => {
  const { stdout, code } = await runProgram(`
    import { configure, Port, Ractor } from 'manycore';
    const served = await Ractor.with({ dedicated: true }).serve(class { spin(up) { up.send(null); for (;;); } });
    const up = new Port();
    const call = served.spin(up).catch((error) => error.name);
    await up.receive();
    configure({ stuckAfter: 50 });
    await served[Symbol.asyncDispose]();
    console.log(await call);`);
  expect([stdout, code]).toEqual(['KilledError\n', 0]);
});
