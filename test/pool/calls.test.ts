import { threadId } from 'node:worker_threads';
import {
  ClosedError,
  entry,
  IsolationError,
  move,
  MovedError,
  Pool,
  PoolFullError,
  Port,
  Ractor,
  run,
  shutdown,
  sleep,
  Thread,
  timeout,
  TimeoutError,
  UnsendableError,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { beforeAll, describe, expect, test } from 'vitest';
import { collect, PATIENTLY, range } from '../support/common.js';
import { failureOf, occupy, useRuntime, warmUp } from '../support/workers.js';
import { newJob, newPool, startJob } from './support.js';

useRuntime();
beforeAll(warmUp);

const TASKS = new URL('./fixtures/tasks.mjs', import.meta.url);

describe('run', () => {
  test('takes plain, async and generator bodies and entries, from both kinds of caller', async () => {
    await using plain = new Pool(entry<(a: number, b: number) => number>(TASKS));
    await using promised = new Pool(entry<(text: string) => Promise<string>>(TASKS, 'shout'));
    await using generator = newPool();
    expect([await plain.run(1, 2), await promised.run('a')]).toEqual([3, 'A']);
    expect(
      await run(function* () {
        return yield* generator.run(4);
      }),
    ).toBe(4);
  });

  test('answers each of many calls with its own result, having copied its arguments at the call', async () => {
    await using pool = new Pool(({ n }: { n: number }) => n * 2);
    const argument = { n: 0 };
    const calls = range(3000).map((n) => pool.run(Object.assign(argument, { n })));
    expect(await Promise.all(calls)).toEqual(range(3000).map((n) => n * 2));
    expect(pool.queued).toBe(0);
  });

  test("rejects with the body's own error, or with what cannot be sent, and goes on", async () => {
    await using pool = new Pool((what: unknown) => {
      if (what === 'throw') throw Object.assign(new RangeError('bad', { cause: 1 }), { code: 'BAD' });
      return what === 'function' ? () => {} : what;
    });
    const error = await failureOf(pool.run('throw'));
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ message: 'bad', code: 'BAD', cause: 1 });
    expect(await failureOf(pool.run('function'))).toBeInstanceOf(UnsendableError);
    expect(await failureOf(pool.run(Symbol()))).toBeInstanceOf(UnsendableError);
    expect(await pool.run('fine')).toBe('fine');
  });

  test('moves arguments at the call and results back, queued or not', async () => {
    await using pool = new Pool((bytes: Uint8Array, n: number) => move(bytes.fill(n)));
    const buffers = range(8).map(() => new Uint8Array(1 << 20));
    const calls = buffers.map((bytes, n) => pool.run(move(bytes), n));
    for (const bytes of buffers) expect(() => bytes.fill(0)).toThrow(MovedError);
    expect((await Promise.all(calls)).map((bytes) => bytes.at(-1))).toEqual(range(8));
  });

  test('fails each call with the reason if the module or export is missing', async () => {
    await using noModule = new Pool(entry(new URL('./missing.mjs', import.meta.url)));
    await using noExport = new Pool(entry(TASKS, 'whisper'));
    for (const error of await Promise.all(range(5).map(() => failureOf(noModule.run())))) {
      expect(error.code).toBe('ERR_MODULE_NOT_FOUND');
    }
    expect((await failureOf(noExport.run())).message).toContain('has no export "whisper"');
  });

  test('refuses bad bodies and options by name', () => {
    const outer = [1];
    expect(() => new Pool(() => outer)).toThrow(IsolationError);
    expect(() => newPool({ concurrency: 0 })).toThrow(/concurrency/);
    expect(() => newPool({ maxQueue: -1 })).toThrow(/maxQueue/);
    expect(() => newPool({ maxThreads: 2 } as never)).toThrow(/no option "maxThreads"/);
    expect(() => newPool().with({ signal: 1 as never })).toThrow(/AbortSignal/);
    expect(() => newPool().map(1 as never)).toThrow(/iterable/);
  });
});

describe('concurrency and maxQueue', () => {
  test('by default a call runs on each worker', async () => {
    await using pool = newPool();
    const jobs = [await startJob(pool, 'spin'), await startJob(pool, 'spin')];
    for (const { finish } of jobs) finish();
    expect(new Set(await Promise.all(jobs.map(({ outcome }) => outcome)))).toEqual(new Set([0, 1]));
  });

  test.each([1, 5])('exactly %i calls run at once', async (concurrency) => {
    await using pool = new Pool(
      function* (running: Int32Array, concurrency: number) {
        const count = Atomics.add(running, 0, 1) + 1;
        if (count === concurrency) Atomics.store(running, 1, 1);
        do yield* sleep(1);
        while (Atomics.load(running, 1) === 0);
        Atomics.sub(running, 0, 1);
        return count;
      },
      { concurrency },
    );
    const running = new Int32Array(new SharedArrayBuffer(8));
    const calls = range(30).map(() => pool.run(running, concurrency));
    expect(pool.queued).toBe(30 - concurrency);
    expect(Math.max(...(await Promise.all(calls)))).toBe(concurrency);
  });

  test.each([0, 2])('a call beyond a maxQueue of %i is refused and keeps its arguments', async (maxQueue) => {
    await using pool = newPool({ concurrency: 1, maxQueue });
    const first = await startJob(pool, 'park');
    const queued = range(maxQueue).map((n) => pool.run(n));
    const { job } = newJob('park');
    expect(await failureOf(pool.run(move(job)))).toBeInstanceOf(PoolFullError);
    expect([pool.queued, job.how]).toEqual([maxQueue, 'park']);
    first.finish();
    await first.outcome;
    expect(await Promise.all(queued)).toEqual(range(maxQueue));
    expect(await pool.run(9)).toBe(9);
  });
});

describe('a short call never waits behind a long one', () => {
  test.each([
    ['spin', 2],
    ['park', 2],
    ['spin', 4],
  ] as const)('made in the same turn (%s, concurrency %i)', async (how, concurrency) => {
    await using pool = newPool({ concurrency });
    const long = newJob(how);
    const [longCall, ...shortCalls] = [long.job, ...range(1000)].map((job) => pool.run(job));
    expect(await Promise.all(shortCalls)).toEqual(range(1000));
    long.finish();
    await longCall;
  });

  test('wherever it stands in a flood that one runner was keeping up with', async () => {
    await using pool = newPool();
    for (const position of range(20).map((n) => 50 * n + 7)) {
      await Promise.all(range(2000).map((n) => pool.run(n)));
      const long = newJob('spin');
      const calls = range(1000).map((n) => pool.run(n === position ? long.job : n));
      const [longCall] = calls.splice(position, 1);
      expect(await Promise.all(calls)).toEqual(range(1000).filter((n) => n !== position));
      long.finish();
      await longCall;
    }
  });

  test.each([0, 1])('when it was queued with every worker busy, and long call %i ends', async (ending) => {
    await using pool = newPool();
    const jobs = [await startJob(pool, 'spin'), await startJob(pool, 'spin')];
    const shortCalls = range(9).map((n) => pool.run(n));
    jobs[ending].finish();
    expect(await Promise.all(shortCalls)).toEqual(range(9));
    jobs[1 - ending].finish();
  });

  test.each([0, 1])('nor behind another Ractor that holds worker %i', async (worker) => {
    await using pool = newPool();
    await Promise.all(range(10).map((n) => pool.run(n)));
    const hog = await occupy(worker);
    for (const n of range(3)) expect(await pool.run(n)).toBe(n);
    expect(await Promise.all(range(50).map((n) => pool.run(n)))).toEqual(range(50));
    await hog.release();
  });

  test.each([0, 1])('nor does one with moved arguments, when worker %i has just been taken', async (worker) => {
    await using pool = new Pool((bytes: Uint8Array) => bytes.length);
    await Promise.all(range(10).map(() => pool.run(new Uint8Array(1))));
    const hog = await occupy(worker);
    await sleep(50);
    const calls = range(4).map(() => pool.run(move(new Uint8Array(1 << 20))));
    const lengths = await timeout(10_000, Promise.all(calls)).finally(hog.release);
    expect(lengths).toEqual(Array(4).fill(1 << 20));
  });
});

test('a call with moved arguments gets its turn on a worker that is always busy but has safepoints', async () => {
  const hogs = [0, 1].map((worker) =>
    Ractor.with({ worker }).spawn(function* () {
      for (;;) yield* Thread.pass();
    }),
  );
  await using pool = new Pool((bytes: Uint8Array) => bytes.length);
  for (const _ of range(5)) expect(await pool.run(move(new Uint8Array(1 << 20)))).toBe(1 << 20);
  for (const hog of hogs) hog.kill();
});

describe('cancelling', () => {
  test('a running call releases the caller, and stops that body alone with its cleanup', async () => {
    await using pool = newPool();
    const controller = new AbortController();
    const cancelled = await startJob(pool.with({ signal: controller.signal }), 'park');
    const other = await startJob(pool, 'park');
    controller.abort('enough');
    expect(await cancelled.outcome).toBe('enough');
    expect(await cancelled.log.receive()).toBe('cleaned up');
    expect(await pool.run(1)).toBe(1);
    other.finish();
    expect(await other.outcome).toBeTypeOf('number');
  });

  test('a queued call never runs, by signal, timeout or kill', async () => {
    await using pool = newPool({ concurrency: 1 });
    const first = await startJob(pool, 'spin');
    const { job, log } = newJob('park');
    const controller = new AbortController();
    const cancellable = pool.with({ signal: controller.signal });
    // More than a runner is sent ahead, so that some wait in the pool.
    const aborted = range(300).map(() => failureOf(cancellable.run(job)));
    const survivor = pool.run(7);
    const killed = Thread.spawn(() => pool.run(job));
    expect(await failureOf(timeout(1, pool.run(job)))).toBeInstanceOf(TimeoutError);
    killed.kill();
    controller.abort('enough');
    expect(await Promise.all(aborted)).toEqual(Array(300).fill('enough'));
    expect(await failureOf(cancellable.run(job))).toBe('enough');
    await killed.join();
    expect(pool.queued).toBe(1);
    first.finish();
    expect([await survivor, await pool.run(8), log.tryReceive()]).toEqual([7, 8, undefined]);
  });

  test('a body with no safepoint runs on, but neither its caller, other calls nor close() wait for it', async () => {
    const pool = newPool();
    const controller = new AbortController();
    const stubborn = await startJob(pool.with({ signal: controller.signal }), 'spin');
    controller.abort('enough');
    expect(await stubborn.outcome).toBe('enough');
    expect(await Promise.all(range(20).map((n) => pool.run(n)))).toEqual(range(20));
    await pool.close();
    stubborn.finish();
    expect(await stubborn.log.receive()).toBe('cleaned up');
  });

  test("an async body's signal aborts", async () => {
    await using pool = new Pool(async (log: Port<string>) => {
      const { signal } = Thread.current;
      log.send('started');
      await new Promise((resolve) => signal.addEventListener('abort', resolve));
      log.send('aborted');
    });
    const { log } = newJob('park');
    const caller = Thread.spawn(() => pool.run(log));
    await log.receive();
    caller.kill();
    expect(await log.receive()).toBe('aborted');
  });
});

describe('map', () => {
  test('gives results in order, from iterables and async iterables, to both kinds of loop', async () => {
    await using pool = new Pool(function* (n: number) {
      yield* sleep(n % 3);
      return n * n;
    });
    async function* numbers() {
      yield* range(20);
    }
    const squares = range(20).map((n) => n * n);
    expect(await collect(pool.map(new Set(range(20))))).toEqual(squares);
    expect(await collect(pool.map(numbers()))).toEqual(squares);
    expect(await collect(pool.map([]))).toEqual([]);
    const sum = await run(function* () {
      let total = 0;
      for (let results = pool.map([1, 2, 3]), step; !(step = yield* results.next()).done;) total += step.value;
      return total;
    });
    expect(sum).toBe(14);
  });

  test('answers next() calls that are made at once in order', async () => {
    await using pool = newPool();
    const results = pool.map(range(6));
    const steps = await Promise.all(range(7).map(() => results.next()));
    expect(steps.map(({ value }) => value)).toEqual([...range(6), undefined]);
  });

  test.each(['sync', 'async'])('reads an endless %s source only as results are taken, and closes it', async (kind) => {
    await using pool = newPool({ maxQueue: kind === 'sync' ? Infinity : 0 });
    const source = { read: 0, isClosed: false };
    function* endless() {
      try {
        for (;;) yield source.read++;
      } finally {
        source.isClosed = true;
      }
    }
    async function* endlessAsync() {
      yield* endless();
    }
    for await (const n of pool.map(kind === 'sync' ? endless() : endlessAsync())) {
      await sleep(1);
      expect(source.read).toBeLessThanOrEqual(n + 5);
      if (n === 10) break;
    }
    await expect.poll(() => source.isClosed, PATIENTLY).toBe(true);
  });

  test('leaving the loop cancels the calls that are still running', async () => {
    await using pool = newPool();
    const { job, log } = newJob('park');
    for await (const _ of pool.map([1, job])) {
      await log.receive();
      break;
    }
    expect(await log.receive()).toBe('cleaned up');
  });

  test("throws the body's or the source's error in its place, after the earlier results", async () => {
    await using pool = new Pool((n: number) => {
      if (n === 2) throw new RangeError('two');
      return n;
    });
    function* failing() {
      yield* [0, 1];
      throw new SyntaxError('source');
    }
    for (const [source, Class] of [
      [range(9), RangeError],
      [failing(), SyntaxError],
      [[0, 1, Symbol() as never], UnsendableError],
    ] as const) {
      const results = pool.map(source);
      expect([(await results.next()).value, (await results.next()).value]).toEqual([0, 1]);
      expect(await failureOf(results.next())).toBeInstanceOf(Class);
      expect((await results.next()).done).toBe(true);
    }
  });

  test('a source that fails as it is closed does not hide why the loop ended', async () => {
    await using pool = new Pool(() => {
      throw new RangeError('from the body');
    });
    const refuse = () => {
      throw new SyntaxError('from return()');
    };
    const next = () => ({ done: false, value: 0 });
    const sync = { [Symbol.iterator]: () => ({ next, return: refuse }) };
    const async = { [Symbol.asyncIterator]: () => ({ next: async () => next(), return: async () => refuse() }) };
    for (const source of [sync, async]) expect(await failureOf(collect(pool.map(source)))).toBeInstanceOf(RangeError);
  });
});

describe('close', () => {
  test('waits for the calls already made, refuses new ones, and ends its Ractors', async () => {
    await expect.poll(() => Ractor.count, PATIENTLY).toBe(1);
    const pool = newPool({ concurrency: 1 });
    const running = await startJob(pool, 'park');
    const queued = pool.run(5);
    let isClosed = false;
    const closing = pool.close().then(() => (isClosed = true));
    expect(await failureOf(pool.run(6))).toBeInstanceOf(ClosedError);
    expect(await failureOf(pool.map([1]).next())).toBeInstanceOf(ClosedError);
    expect(await failureOf(timeout(5, pool.close()))).toBeInstanceOf(TimeoutError);
    expect(isClosed).toBe(false);
    running.finish();
    await closing;
    expect([await queued, Ractor.count]).toEqual([5, 1]);
    await pool.close();
  });

  test('`using` closes it without waiting, and an unused pool closes at once', async () => {
    const pool = newPool();
    const call = pool.run(1);
    pool[Symbol.dispose]();
    expect(await failureOf(pool.run(2))).toBeInstanceOf(ClosedError);
    expect(await call).toBe(1);
    await newPool().close();
  });
});

test('a Ractor can have a pool, which closes when that Ractor ends or is killed', async () => {
  function* owner(shouldEnd: boolean, log: Port<string>) {
    const pool = new Pool((n: number) => n + 1);
    const calls = Array.from({ length: 100 }, (_, n) => pool.run(n));
    let sum = 0;
    for (const call of calls) sum += yield* call;
    log.send(`sum ${sum}`);
    if (!shouldEnd) yield* new Pool(() => sleep()).run();
  }
  const { log } = newJob('park');
  for (const shouldEnd of [true, false]) {
    const ractor = Ractor.spawn(owner, shouldEnd, log);
    expect(await log.receive()).toBe('sum 5050');
    if (!shouldEnd) ractor.kill();
    await ractor.join();
    await expect.poll(() => Ractor.count, PATIENTLY).toBe(1);
  }
});

test('a pool works under simulate, in virtual time', async () => {
  const results = await simulate(async () => {
    await using pool = new Pool(function* (n: number) {
      yield* sleep(3_600_000);
      return n;
    });
    return await Promise.all(range(5).map((n) => pool.run(n)));
  });
  expect(results).toEqual(range(5));
});

test('under simulate, a call stays in the simulation however much real time passes before it starts', async () => {
  const body = entry(new URL('./fixtures/slow-to-load.mjs', import.meta.url));
  expect(await simulate(() => new Pool(body).run())).toBe(threadId);
});

test('under simulate, a call that can never end is a deadlock', async () => {
  const stuck = simulate(() => new Pool(() => new Port().receive()).run());
  expect(await failureOf(stuck)).toMatchObject({ name: 'DeadlockError' });
});

test('shutdown() fails the calls in flight, and the pool works again afterwards', async () => {
  await using pool = newPool({ concurrency: 1 });
  const running = await startJob(pool, 'park');
  const queued = range(300).map((n) => failureOf(pool.run(n)));
  await shutdown();
  for (const error of [await running.outcome, ...(await Promise.all(queued))]) expect(error.name).toBe('KilledError');
  expect(await pool.run(1)).toBe(1);
});
