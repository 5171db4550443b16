import {
  blocking,
  callback,
  carry,
  configure,
  entry,
  Pool,
  Port,
  postponedJob,
  Ractor,
  SharedMutex,
  shutdown,
  sleep,
  withGvl,
} from 'manycore';
import { addThreadHook, profileGvl } from 'manycore/inspect';
import { AsyncLocalStorage } from 'node:async_hooks';
import { runInThisContext } from 'node:vm';
import { describe, expect, test, vi } from 'vitest';
import { collect } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';
import { advises } from './follow.js';

useRuntime();

class Counter {
  count = 1;
  read() {
    return this.count;
  }
}

describe('a body', () => {
  const url = new URL('./fixtures/invoice.mjs', import.meta.url);
  const valueOf = (body: unknown, ...args: unknown[]) =>
    Ractor.spawn(body as (...args: unknown[]) => unknown, ...args).value();

  test('is a function with a source, given before its arguments', async () => {
    await advises('Write a function that calls it', () => valueOf(Math.abs));
    await advises('as in spawn(f, x)', () => valueOf((async () => 1)()));
    await advises('pass a function', () => valueOf(7));
    expect(await valueOf((n: number) => Math.abs(n), -7)).toBe(7);
  });

  test('in a module is named by entry(), with a URL and a function that it exports', async () => {
    await advises('pass entry(url)', () => valueOf(url));
    await advises("entry(new URL('./file.js', import.meta.url))", () => entry('./fixtures/invoice.mjs'));
    await advises('check the URL', () => valueOf(entry(new URL('./fixtures/none.mjs', import.meta.url))));
    await advises(/one of its functions: .*total/, () => valueOf(entry(url)));
    const { Invoice } = await import(url.href);
    expect(await valueOf(entry(url, 'total'), new Invoice(5))).toBe(6);
  });

  test('in a package is named by import.meta.resolve', async () => {
    const { stdout } = await runProgram(`import { entry, Ractor } from 'manycore';
      try { entry('marked', 'parse'); } catch (error) { console.log(error.message); }
      console.log(await Ractor.spawn(entry(import.meta.resolve('marked'), 'parse'), '*a*').value());`);
    expect(stdout).toMatch(/entry\(import.meta.resolve\('package'\)\)\n<p><em>a/);
  });

  test('gets an outer name as an argument or by import(), and a global through globalThis', async () => {
    const outer = { n: 1 };
    await advises(/outer.* as an argument/s, () => valueOf(() => outer.n));
    expect(await valueOf((given: typeof outer) => given.n, outer)).toBe(1);
    expect(await valueOf(async () => (await import('node:path')).extname('a.b'))).toBe('.b');
    await advises('go through globalThis', () => valueOf(runInThisContext('() => onlyThere')));
    expect(await valueOf(() => ((globalThis as { onlyThere?: number }).onlyThere ??= 2))).toBe(2);
    await advises(/Pass what it needs.* as arguments/, () =>
      valueOf(runInThisContext('(function () { return () => this.n; })').call(outer)),
    );
  });
});

test('a full pool is waited for, or given its calls by map()', async () => {
  await using pool = new Pool((n: number) => n, { concurrency: 1, maxQueue: 0 });
  const first = pool.run(1);
  await advises('wait for earlier calls, or use map()', () => pool.run(2));
  expect([await first, await pool.run(2), await collect(pool.map([3, 4, 5]))]).toEqual([1, 2, [3, 4, 5]]);
});

test('items come from stream(), and a result from run()', async () => {
  await using items = new Pool(async function* () {
    yield 1;
  });
  await using result = new Pool(() => 2);
  await advises('pool.stream()', () => items.run());
  await advises('use run()', () => collect(result.stream()));
  expect([await collect(items.stream()), await result.run()]).toEqual([[1], 2]);
});

test("another Ractor's port is sent to, and a full one is put to", async () => {
  const port = new Port({ capacity: 1 });
  await advises('others can send(), put() and end()', () =>
    Ractor.spawn((other: Port) => other.receive(), port).value(),
  );
  await Ractor.spawn((other: Port) => void other.send(1), port).join();
  await advises('use put()', () => port.send(2));
  Ractor.spawn(async (other: Port) => (await other.put(2), other.end()), port);
  expect(await collect(port)).toEqual([1, 2]);
});

test('a Ractor is pinned or dedicated', async () => {
  await advises('leave out one', () => Ractor.with({ worker: 0, dedicated: true }).spawn(() => {}));
  for (const options of [{ worker: 0 }, { dedicated: true }])
    expect(
      await Ractor.with(options)
        .spawn(() => 1)
        .value(),
    ).toBe(1);
});

test('a class is served and awaited, and its field is read by a method', async () => {
  const one = () => 1;
  await advises('use Ractor.spawn() or a Pool', () => Ractor.serve(one as never));
  expect([await Ractor.spawn(one).value(), await new Pool(one).run()]).toEqual([1, 1]);
  const serving = Ractor.serve(Counter);
  await advises('wait for Ractor.serve() first', () => Ractor.of(serving as never));
  await using counter = await serving;
  await advises('add a method for it', () => Reflect.get(counter, 'count'));
  expect([Ractor.of(counter).name, await counter.read()]).toEqual(['Counter', 1]);
});

describe('inside blocking()', () => {
  test('a port and a postponed job are passed in', async () => {
    await advises('pass one as an argument', () => blocking(() => void new Port()));
    await advises('use a postponedJob', () => blocking(() => void callback(() => {})));
    await advises('register the job first, and pass it in', () => blocking(() => void postponedJob(() => {})));
    const port = new Port();
    const job = postponedJob(() => void port.send('job'));
    await blocking((out: Port, given: typeof job) => (out.send('port'), given.trigger()), port, job);
    expect([await port.receive(), await port.receive()].sort()).toEqual(['job', 'port']);
  });

  test('Ractors, served objects and tools are left to the caller', async () => {
    await using counter = await Ractor.serve(Counter);
    const ractor = Ractor.spawn(() => 2);
    await advises('spawn it outside', () => blocking(() => void Ractor.spawn(() => {})));
    await advises('wait outside it', () => blocking((other: Ractor) => other.value(), ractor));
    await advises('call it outside', () => blocking((proxy: typeof counter) => proxy.read(), counter));
    await advises('call it from a thread or Ractor', () => blocking(() => void profileGvl()));
    expect(await blocking((a: number, b: number) => a + b, await counter.read(), await ractor.value())).toBe(3);
    expect(await Ractor.spawn(async () => typeof (await profileGvl().stop())).value()).toBe('object');
  });

  test('withGvl is for a plain function, and a SharedMutex for one that waits', async () => {
    await advises('call the function directly', () => withGvl(() => 1));
    await advises('use a SharedMutex', () => blocking(() => withGvl(async () => {})));
    const waited = blocking(
      (lock: SharedMutex) => lock.synchronize(async () => (await sleep(1), withGvl(() => 1))),
      new SharedMutex(),
    );
    expect(await waited).toBe(1);
  });
});

test('a function is registered as a postponed job once', async () => {
  const ractor = Ractor.spawn(() => {
    const ran = new Port();
    const job = postponedJob(() => void ran.send('ran'));
    try {
      for (;;) postponedJob(() => {});
    } catch (error) {
      job.trigger();
      return ran.receive().then((result) => [(error as Error).message, result]);
    }
  });
  expect(await ractor.value()).toEqual([expect.stringContaining('keep its handle'), 'ran']);
});

test("a hook for another worker's Ractor is added inside it", async () => {
  const ractor = Ractor.with({ worker: 0 }).spawn(async () => {
    Ractor.main.send('started');
    await Ractor.receive();
    let events = 0;
    const remove = addThreadHook(['resumed'], () => void events++, { target: Ractor.current });
    await sleep(1);
    remove();
    return events;
  });
  await Ractor.receive();
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  addThreadHook(['resumed'], () => {}, { target: ractor })();
  expect(String(write.mock.calls)).toContain('from inside that Ractor');
  write.mockRestore();
  ractor.send(0);
  expect(await ractor.value()).toBeGreaterThan(0);
});

test('settings are changed on the main thread, after shutdown()', async () => {
  await advises('call it on the main thread', () => Ractor.spawn(() => configure({ timeslice: 20 })).value());
  await advises('await shutdown() first', () => configure({ maxCpu: 1 }));
  await shutdown();
  configure({ maxCpu: 1, timeslice: 20 });
  expect(await Ractor.spawn(() => Ractor.current.worker).value()).toBe(0);
});

test('a Ractor receives in its body, and asks the main Ractor to shut down and exit', async () => {
  const files = {
    'early.mjs': `import { Ractor } from 'manycore'; await Ractor.receive(); export default () => {};`,
    'late.mjs': `import { Ractor } from 'manycore'; export default async () => Ractor.main.send(await Ractor.receive());`,
  };
  const { code, stdout } = await runProgram(
    `import { entry, Ractor, shutdown } from 'manycore';
    const [early, late] = ['early', 'late'].map((name) => entry(new URL(name + '.mjs', import.meta.url)));
    for (const body of [early, () => shutdown(), () => process.exit(3)]) {
      await Ractor.spawn(body).join().catch((error) => console.log(error.message));
    }
    Ractor.spawn(late).send(3);
    const code = await Ractor.receive();
    await shutdown();
    process.exit(code);`,
    { files },
  );
  expect(stdout).toMatch(/call it from the body.*\n.*send it a message.*\n.*ask the main Ractor to exit/);
  expect(code).toBe(3);
});

test('code that holds its worker is no cause for a warning once stuckAfter is raised', async () => {
  const { stderr } = await runProgram(
    `import { configure, Ractor, sleep } from 'manycore';
    const hold = (ms) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    configure({ maxCpu: 1, stuckAfter: 60000 });
    Ractor.with({ daemon: true }).spawn(function* () { for (;;) yield* sleep(1); });
    await Ractor.with({ name: 'allowed' }).spawn(hold, 300).join();
    configure({ stuckAfter: 50 });
    await Ractor.with({ name: 'holder' }).spawn(hold, 1000).join();`,
    { showsStuck: true },
  );
  expect(stderr).not.toContain('"allowed"');
  expect(stderr).toMatch(/"holder".*into blocking\(\), or raise stuckAfter/s);
});

test('a carried store keeps to plain data', async () => {
  const request = carry('advice', new AsyncLocalStorage<object>());
  await using pool = new Pool(() => 1);
  await advises('keep to plain data', () => request.run({ log() {} }, () => pool.run()));
  expect(await request.run({ id: 1 }, () => pool.run())).toBe(1);
});

test('code that holds its worker frees it in blocking(), and shutdown() cuts no call short that was waited for', async () => {
  const { stdout, stderr } = await runProgram(`import { blocking, Ractor, shutdown } from 'manycore';
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const pinned = Ractor.with({ worker: 0 });
    const holder = pinned.spawn(async (flag) => {
      const held = blocking((flag) => void Atomics.wait(flag, 0, 0), flag);
      Ractor.main.send('holding');
      await held;
    }, flag);
    await Ractor.receive();
    await pinned.spawn((flag) => (Atomics.store(flag, 0, 1), Atomics.notify(flag, 0)), flag).join();
    await holder.join();
    await shutdown();
    console.log('ended');`);
  expect([stdout, stderr]).toEqual(['ended\n', '']);
});
