import { all, Pool, Port, Ractor, sleep, Thread, timeout } from 'manycore';
import { describe, expect, test } from 'vitest';
import { readSource } from '#runtime/bodies/source';
import { runForJson } from '../support/json-program.js';

const tick = 'new Promise((resolve) => setImmediate(resolve))';
const AsyncFunction = (async () => {}).constructor as new (...text: string[]) => (port: Port) => Promise<void>;

/** Kills the body at its first message, and gives those that follow, up to its `finally`. */
async function afterKill(statements: string): Promise<unknown[]> {
  const port = new Port();
  const body = new AsyncFunction(
    'port',
    `let told = false;
    const tick = () => (told || port.send('running'), (told = true), ${tick});
    const endless = { [Symbol.asyncIterator]() { return this; }, next: async () => (await tick(), {}) };
    try { ${statements} } finally { port.send('finally'); }`,
  );
  const ractor = Ractor.spawn(body, port);
  await port.receive();
  ractor.kill();
  const messages: unknown[] = [];
  while (messages.at(-1) !== 'finally') messages.push(await port.receive());
  return messages.slice(0, -1);
}

describe('a cancelled async body stops', () => {
  test.each([
    'for (;;) await tick()',
    'while (true) { await tick(); continue; }',
    'do await tick(); while (true)',
    'while (!(await tick()));',
    'for (let i = 0; i < 1e15; i++, await tick());',
    'for (const _ of { [Symbol.iterator]: () => ({ next: () => ({}) }) }) await tick()',
    'for await (const _ of endless) continue',
    'a: b: for (;;) for (;;) { await tick(); continue a; }',
    'for (;;) try { for (;;) await tick(); } catch {}',
    'await (async () => { for (;;) await tick(); })()',
    'await new (class { async run() { for (;;) await tick(); } })().run()',
    'await Promise.all([1, 2].map(async () => { while (true) await tick(); }))',
    'const g = (async function* () { for (;;) yield tick(); })(); await (function next() { return g.next().then(next); })()',
    'try { throw 1; } catch { for (;;) await tick(); }',
    'await tick(); for (;;) await 0',
    'void tick(); for await (const _ of (async function* () { for (;;) yield 1; })());',
  ])('in %s', async (statements) => expect(await afterKill(statements)).toEqual([]));

  test('but the loops of its cleanup run to their end', async () => {
    const messages = await afterKill(`
      const flush = async (name) => { for (const n of [1, 2]) { await tick(); port.send(name + n); } };
      try { for (;;) await tick(); }
      catch (error) { await flush('called'); throw error; }
      finally { for (let n = 1; n <= 2; n++) { await tick(); port.send('own' + n); } }`);
    expect(messages).toEqual(['called1', 'called2', 'own1', 'own2']);
  });

  test('only after a mask', async () => {
    const [port, state] = [new Port(), new Int32Array(new SharedArrayBuffer(4))];
    const ractor = Ractor.spawn(
      async (out: Port, killed: Int32Array) => {
        await Thread.handleInterrupt(Object, 'never', async () => {
          out.send('masked');
          while (Atomics.load(killed, 0) === 0) await new Promise((resolve) => setImmediate(resolve));
          for (let i = 0; i < 20; i++) await new Promise((resolve) => setTimeout(resolve, 1));
          out.send('finished');
        });
      },
      port,
      state,
    );
    await port.receive();
    ractor.kill();
    Atomics.store(state, 0, 1);
    expect(await port.receive()).toBe('finished');
  });

  test.each([
    ['lets the event loop turn', true],
    ['awaits only what has settled', false],
  ])('in a pool call, and in a method of a served class, that %s', async (_how, turns) => {
    const port = new Port();
    await using pool = new Pool(async (out: Port, turns: boolean) => {
      out.send('running');
      try {
        for (;;) await (turns && new Promise((resolve) => setImmediate(resolve)));
      } finally {
        out.send('finally');
      }
    });
    await using served = await Ractor.serve(
      class {
        async spin(out: Port, turns: boolean) {
          out.send('running');
          try {
            for (;;) await (turns && new Promise((resolve) => setImmediate(resolve)));
          } finally {
            out.send('finally');
          }
        }
      },
    );
    for (const start of [() => pool.run(port, turns), () => served.spin(port, turns)]) {
      const call = start();
      await port.receive();
      await expect(timeout(1, call)).rejects.toMatchObject({ name: 'TimeoutError' });
      expect(await port.receive()).toBe('finally');
    }
  });

  test('by a timeout on its own worker, though it awaits only what has settled', async () => {
    const ractor = Ractor.spawn(async () => {
      const spin = async () => {
        for (;;) await Promise.resolve();
      };
      const works = [spin, () => timeout(60_000, spin), () => all([spin, spin])];
      const errors = await Promise.all(works.map((work) => timeout(5, work).catch((error) => error)));
      return errors.map(({ name }) => name);
    });
    expect(await ractor.value()).toEqual(['TimeoutError', 'TimeoutError', 'TimeoutError']);
  });

  test('but not work that is about to end, nor a long loop in its finally', async () => {
    const ractor = Ractor.spawn(async () => {
      const hold = (ms) => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
      return await timeout(1, async () => {
        let turns = 0;
        try {
          hold(10);
          for (; turns < 100; turns++) await Promise.resolve();
        } finally {
          for (; turns < 200; turns++) await Promise.resolve(hold(1));
        }
        return turns;
      });
    });
    expect(await ractor.value()).toBe(200);
  });

  test("but not another's work, which finishes during such a loop", async () => {
    const ractor = Ractor.spawn(async () => {
      const looped = (async () => {
        for (let turn = 0; turn < 200; turn++) {
          await Promise.resolve();
          Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 0.5);
        }
      })();
      return await timeout(1, () => looped.then(() => 'finished'));
    });
    expect(await ractor.value()).toBe('finished');
  });
});

describe('the checks', () => {
  test.each([
    'if (log.length > 5) for (;;) await 0\nelse log.push("else")',
    'a: for (const x of [1, 2]) b: for (const y in [1, 2]) { await 0; if (+y) continue a; log.push(x + y) }',
    'let i = 0\ndo log.push(await i++) // comment\nwhile ((i) < 2) log.push("after")',
    'const fs = []; for (let i = 0; i < 2; i++) fs.push(await (() => i)); log.push(fs.map((f) => f()))',
    'for (var v of [1]) for await (var w of [2, 3]) log.push(v + w)\nlog.push(v, w)',
    'try { for await (const x of (async function* () { try { for (;;) yield 1 } finally { log.push("closed") } })()) break } finally { while (log.length < 3) log.push(await 1) }',
  ])('change neither the meaning nor the lines of %s', async (statements) => {
    const text = `async () => { const log = []; ${statements}\nawait (async () => { ${statements}\n})(); return log; }`;
    const { expression } = readSource(text)!;
    expect(expression).toContain('__manycore.turn()');
    expect(expression.split('\n')).toHaveLength(text.split('\n').length);
    const run = (code: string) => new Function(`return ${code}`)()();
    expect(await run(expression)).toEqual(await run(text));
    expect(readSource(expression)!.expression).toBe(expression);
  });

  test.each([
    'async () => { for (const x of await a) b(async () => await x); await 0; }',
    'function* () { for (;;) yield "await"; }',
  ])('are left out of %s', (text) => expect(readSource(text)!.expression).toBe(text));

  test('hold in a body that is nested in another', async () => {
    const nested = Ractor.spawn(async () => {
      const inner = Ractor.spawn(async () => {
        let sum = 0;
        for (const n of [1, 2]) sum += (await sleep(1), n);
        return sum;
      });
      return await inner.value();
    });
    expect(await nested.value()).toBe(3);
  });
});

test('no parser is loaded until a body has a loop that awaits', async () => {
  const loaded = await runForJson(`import { createRequire } from 'node:module';
    import { Ractor, sleep } from 'manycore';
    const parsers = () => Object.keys(createRequire(import.meta.url).cache).filter((file) => /acorn|oxc/.test(file)).length;
    await Ractor.spawn(async (n) => { await sleep(1); const os = await import('node:os'); for (; n--; ) os.cpus(); }, 1).value();
    await (await Ractor.serve(class { n = 1; get() { return this.n; } })).get();
    const before = parsers();
    await Ractor.spawn(async () => { for (const ms of [1]) await sleep(ms); }).value();
    console.log(JSON.stringify([before, parsers()]));`);
  expect(loaded).toEqual([0, 1]);
});
