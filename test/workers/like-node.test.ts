import { describe, expect, test } from 'vitest';
import { printed, program } from './support.js';

describe.each(['0', '1'])('with RUBY_MN_THREADS=%s', (mode) => {
  const env = { RUBY_MN_THREADS: mode };

  test('a call that waits for something unreferenced is no deadlock', async () => {
    const source = `
      const bodies = [
        () => new Promise((resolve) => (globalThis.held = AbortSignal.timeout(100)).addEventListener('abort', () => resolve('signal'))),
        function* () { return yield* timeout(0, new Promise((resolve) => setTimeout(resolve, 400, 'timer').unref())); },
        async () => await Atomics.waitAsync(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 100).value,
      ];
      for (const body of bodies) console.log(await new Pool(body).run());
      const served = await Ractor.serve(class { get() { return new Promise((resolve) => setTimeout(resolve, 100, 'served').unref()); } });
      console.log(await served.get());`;
    expect(await program(source, { env })).toEqual(printed('signal', 'timer', 'timed-out', 'served'));
  });

  test('a call that awaits a promise that nobody can settle is one', async () => {
    const source = `for (const body of [() => new Promise(() => {}), async () => { await sleep(1); await new Promise(() => {}); }])
      console.log(await new Pool(body).run().catch((error) => error.name));`;
    expect(await program(source, { env })).toEqual(printed('DeadlockError', 'DeadlockError'));
  });

  test('a cancelled call that waits for something unreferenced does not hold the exit', async () => {
    const source = `const pool = new Pool((ms) => new Promise((resolve) => setTimeout(resolve, ms).unref()));
      await pool.run(1);
      console.log(await timeout(100, pool.run(1e9)).catch((error) => error.name));`;
    expect(await program(source, { env })).toEqual(printed('TimeoutError'));
  });

  test('a beforeExit listener may use pools, threads and served objects', async () => {
    const source = `
      const log = await Ractor.serve(class { async flush() { await sleep(20); return 'flushed'; } });
      const pool = new Pool(async (n) => (await sleep(20), n * 2));
      await pool.run(1);
      const queue = new Queue();
      Thread.spawn(async () => { try { for await (const item of queue) console.log(item); } finally { console.log('killed'); } });
      process.once('beforeExit', async () => {
        queue.push('last');
        console.log(await log.flush(), await pool.run(2));
        process.once('beforeExit', async () => console.log(await pool.run(3)));
      });`;
    expect(await program(source, { env })).toEqual(printed('last', 'flushed 4', '6', 'killed'));
  });

  test("a Ractor's exitCode counts", async () => {
    const { code } = await program(`await Ractor.spawn(() => void (process.exitCode = 7)).join();`, { env });
    expect(code).toBe(7);
  });
});

test('a worker that wakes by itself counts as active again', async () => {
  const source = `
    const word = new Int32Array(new SharedArrayBuffer(4));
    const ractor = Ractor.spawn(async (word) => {
      await new Promise((resolve) => setTimeout(resolve, 300).unref());
      Atomics.store(word, 0, 1);
      return new Promise((resolve) => setTimeout(resolve, 400, 'done'));
    }, word);
    while (Atomics.load(word, 0) === 0) await nap(10);
    console.log(await ractor.value());`;
  expect(await program(source)).toEqual(printed('done'));
});

test.each([
  ['nothing', '', 1],
  ['an immediate', 'setImmediate(() => {})', 3],
  ['a timer', 'nap(5)', 3],
  ['a file read', "fs.stat('.', () => {})", 3],
  ['a promised file read', "fs.promises.stat('.')", 3],
  ['a call', 'pool.run().then()', 3],
])('a beforeExit listener that starts %s is called as often as in plain Node', async (_, work, times) => {
  const source = `import fs from 'node:fs';
    const pool = new Pool(() => sleep(5));
    await pool.run();
    Ractor.spawn(function* () { try { yield* sleep(); } finally { yield* shield(sleep(20)); } });
    Thread.spawn(() => sleep());
    let calls = 0;
    process.on('beforeExit', () => { if (++calls < 3) { ${work} } }).on('exit', () => console.log(calls));`;
  expect(await program(source)).toEqual(printed(String(times)));
});

describe("a worker's exit listeners", () => {
  const LISTEN = `() => void process.on('exit', (code) => console.log('flushed', code))`;

  test.each([
    ['at a natural end', `await new Pool(${LISTEN}).run();`],
    ['after shutdown()', `await new Pool(${LISTEN}).run(); await shutdown();`],
    ['on a dedicated worker', `await Ractor.with({ dedicated: true }).spawn(${LISTEN}).join();`],
    ["on a pool's own worker", `await new Pool(${LISTEN}, { workers: 1 }).run();`],
    [
      'when a pool with its own worker closes',
      `const pool = new Pool(${LISTEN}, { workers: 1 }); await pool.run(); await pool.close();`,
    ],
  ])('run once %s', async (_, source) => {
    expect(await program(source)).toEqual(printed('flushed 0'));
  });

  test('get the exit code, may change it, and do not stop each other', async () => {
    const { stdout, stderr, code } = await program(`await new Pool(() => {
        process.exitCode = 3;
        process.on('exit', () => { throw new Error('broken listener'); });
        process.on('exit', (code) => { process.stdout.write('code ' + code); process.exitCode = 4; });
      }).run();`);
    expect([stdout, stderr, code]).toEqual(['code 3', expect.stringContaining('broken listener'), 4]);
  });
});

test.each([
  ['at a natural end', '', 7],
  ['after shutdown()', 'await shutdown();', 7],
  ['unless the main program has set its own', 'process.exitCode = 2;', 2],
])("a call's exitCode counts %s", async (_, ending, expected) => {
  const { code } = await program(`await new Pool(() => void (process.exitCode = 7)).run(); ${ending}`);
  expect(code).toBe(expected);
});

test("a call's exitCode counts at a later process.exit(), though its worker never runs dry", async () => {
  const { code } = await program(`await new Pool(() => {
      process.exitCode = 7;
      setInterval(() => {}, 1000);
      setTimeout(() => Ractor.main.send(0), 200);
    }).run();
    await Ractor.receive();
    process.exit();`);
  expect(code).toBe(7);
});

test('nothing on Object.prototype is read as an option', async () => {
  const source = `
    Object.prototype.name = 'inherited';
    const keys = 'daemon priority worker dedicated resourceLimits capacity concurrency maxQueue grace maxCpu stays node helper';
    for (const key of keys.split(' ')) Object.prototype[key] = -1;
    const { run } = await import('manycore');
    configure({});
    // Node's own streams read this one, so it does not stay.
    Object.prototype.signal = -1;
    const [ran] = [run(() => {}), Thread.with({}), Ractor.with({}), new Pool(() => {}).with({})];
    delete Object.prototype.signal;
    await ran;
    new Port({});
    new Port();
    console.log(await run(() => Thread.current.name), await Thread.with({}).spawn(() => Thread.current.priority).value());
    console.log(await Ractor.with({}).spawn(() => Ractor.current.name).value(), await Ractor.spawn(() => 1).value());
    console.log(await new Pool((n) => n, {}).run(2), await (await Ractor.serve(class { get() { return 3; } })).get(), await blocking(() => 4));
    await shutdown({});`;
  expect(await program(source)).toEqual(printed('undefined 0', 'undefined 1', '2 3 4'));
});

test('the process ends although the original process.emit is put back, as signal-exit does', async () => {
  const source = `const { emit } = process;
    process.on('beforeExit', () => setImmediate(() => (process.emit = emit)).unref());
    Thread.spawn(function* () { try { yield* sleep(); } finally { console.log('cleaned up'); } });`;
  expect(await program(source)).toEqual(printed('cleaned up'));
});
