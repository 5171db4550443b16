import { Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { callback, KilledError, move, Pool, Port, Ractor, sleep, Thread, timeout, TimeoutError } from 'manycore';
import { UnsendableError, WorkerLostError } from 'manycore';
import { simulate } from 'manycore/testing';
import { describe, expect, test } from 'vitest';
import { until } from '../contract/support.js';
import { collect, errorOf, range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';

useRuntime();

const [MADE, CLEANED, GO] = [0, 1, 2];
const newWords = () => new Int32Array(new SharedArrayBuffer(12));

class Source {
  async *items(how: string, argument?, words?: Int32Array) {
    try {
      if (how === 'count' || how === 'fail') for (let i = 0; i < argument; i++) yield i;
      if (how === 'fail') throw new RangeError('no more');
      while (how === 'endless') {
        Atomics.add(words!, 0, 1);
        yield argument;
      }
      while (how === 'slow') {
        yield 'before the cancel';
        Atomics.add(words!, 0, 1);
        Atomics.wait(words!, 2, 0);
        Atomics.wait(words!, 2, 1, 5);
        // Enough for this loop to look for a cancel.
        for (let turn = 0; turn < 200; turn++) await Promise.resolve();
      }
      if (how === 'spin') for (yield 'first'; ;) await Promise.resolve();
      if (how === 'reuse') for (const row = { n: 0 }; row.n < 3; row.n++) yield row;
      if (how === 'mixed') yield* [1, new Map([[1, 2]]), move(new Uint8Array(300_000)), undefined, new Port()];
      if (how === 'unsendable') yield* [1, () => {}];
      if (how === 'report') for (let i = 0; i < 50; i++) yield (argument(i), i);
      if (how === 'hold' || how === 'park' || how === 'crash') yield 'first';
      if (how === 'hold' || how === 'crash') Atomics.wait(words!, 2, 0);
      if (how === 'crash') process.reallyExit(1);
      if (how === 'park') await sleep(3_600_000);
    } finally {
      if (how === 'endless' || how === 'slow') await sleep(1);
      if (words) Atomics.add(words, 1, 1);
    }
  }
}

function go(words: Int32Array) {
  Atomics.store(words, GO, 1);
  Atomics.notify(words, GO);
}
const cleaned = (words: Int32Array) => until(() => Atomics.load(words, CLEANED) === 1);

describe.each(['a pool', 'a served object'])('a stream from %s', (kind) => {
  async function open() {
    if (kind === 'a served object') return (await Ractor.serve(Source)).items;
    const pool = new Pool(Source.prototype.items, { concurrency: 1 });
    return pool.stream.bind(pool);
  }

  test('gives its items in order, over many windows, and then stays done', async () => {
    const items = (await open())('count', 5000);
    expect(await collect(items)).toEqual(range(5000));
    expect(await items.next()).toEqual({ done: true, value: undefined });
  });

  test('answers overlapping next() calls in order, and a generator can read it', async () => {
    const items = (await open())('count', 3);
    const steps = await Promise.all([items.next(), items.next()]);
    expect(steps.map(({ value }) => value)).toEqual([0, 1]);
    const reader = Thread.spawn(function* () {
      return [yield* items.next(), yield* items.next()];
    });
    expect((await reader.value()).map(({ value }) => value)).toEqual([2, undefined]);
  });

  test('gives the items that a loop finds at hand to both kinds of code, in order with other readers', async () => {
    const words = newWords();
    const items = (await open())('count', 6, words);
    await cleaned(words);
    const loop = items[Symbol.asyncIterator]();
    const steps = [await loop.next(), await loop.next(), await items.next()];
    const reader = Thread.spawn(function* () {
      return [yield* loop.next(), yield* loop.next()];
    });
    steps.push(...(await reader.value()));
    expect([...steps.map(({ value }) => value), ...(await collect(loop))]).toEqual(range(6));
  });

  test('lets timers run while a loop works through the items at hand', async () => {
    const words = newWords();
    const items = (await open())('count', 60, words);
    await cleaned(words);
    await items.next();
    let turns = 0;
    const timer = setInterval(() => turns++, 1);
    for await (const _ of items) Atomics.wait(words, GO, 0, 1);
    clearInterval(timer);
    expect(turns).toBeGreaterThan(1);
  });

  test('takes each item as it was when it was yielded, whatever it is', async () => {
    const stream = await open();
    expect(await collect(stream('reuse'))).toEqual([{ n: 0 }, { n: 1 }, { n: 2 }]);
    const [one, map, bytes, nothing, port] = await collect(stream('mixed'));
    expect([one, map, bytes.length, nothing]).toEqual([1, new Map([[1, 2]]), 300_000, undefined]);
    expect(port).toBeInstanceOf(Port);
  });

  test('delivers an item while the producer computes the next', async () => {
    const words = newWords();
    const items = (await open())('hold', null, words);
    expect((await items.next()).value).toBe('first');
    go(words);
    expect((await items.next()).done).toBe(true);
  });

  test.each([
    ['fail', 2000, RangeError],
    ['unsendable', 1, UnsendableError],
  ])('gives the items before an error: %s', async (how, count, Class) => {
    const [words, got] = [newWords(), []];
    const items = (await open())(how, count, words);
    const read = async () => {
      for await (const item of items) got.push(item);
    };
    expect(await errorOf(read())).toBeInstanceOf(Class);
    expect([got.length, words[CLEANED]]).toEqual([count, 1]);
  });

  test.each([
    ['items', 1, 1024],
    ['bytes', 'x'.repeat(100_000), 11],
    ['bytes beside the ring', new Uint8Array(2_000_000), 1],
  ])('runs ahead by a window of %s, and break runs its finally', async (_, item, window) => {
    const words = newWords();
    const items = (await open())('endless', item, words);
    await until(() => Atomics.load(words, MADE) >= window);
    await sleep(20);
    expect(words[MADE]).toBe(window);
    let left = 3 * window;
    for await (const _ of items) if (--left === 0) break;
    await cleaned(words);
    expect(words[MADE]).toBeLessThanOrEqual(4 * window);
  });

  test('is stopped by a timeout around its loop, and a later reader is told', async () => {
    const words = newWords();
    const items = (await open())('park', null, words);
    await items.next();
    expect(await errorOf(timeout(5, () => collect(items)))).toBeInstanceOf(TimeoutError);
    await cleaned(words);
    expect(await errorOf(items.next())).toBeInstanceOf(KilledError);
  });

  test('gives a reader that was killed between two items its cancellation', async () => {
    const [words, stream] = [newWords(), await open()];
    const thread = Thread.spawn(async () => {
      for await (const _ of stream('endless', 1, words)) thread.kill();
    });
    await thread.join();
    expect(thread.status).toBe('killed');
    await cleaned(words);
  });

  test('is stopped with the thread that made it, and outlives one that returns it', async () => {
    const [words, stream] = [newWords(), await open()];
    const thread = Thread.spawn(function* () {
      yield* stream('endless', 1, words).next();
      yield* sleep(3_600_000);
    });
    await until(() => Atomics.load(words, MADE) > 0);
    thread.kill();
    await cleaned(words);
    expect(await collect(await Thread.spawn(() => stream('count', 3000)).value())).toHaveLength(3000);
  });

  test('is stopped at its next item if that comes soon, so that its cleanup may wait', async () => {
    const words = newWords();
    const items = (await open())('slow', null, words);
    await until(() => Atomics.load(words, MADE) > 0);
    await items.return();
    go(words);
    await cleaned(words);
  });

  test('is stopped in a loop that gives no item, and awaits only what has settled', async () => {
    const words = newWords();
    for await (const _ of (await open())('spin', null, words)) break;
    await cleaned(words);
  });

  test('gives WorkerLostError after the items that came', async () => {
    const words = newWords();
    const items = (await open())('crash', null, words);
    expect((await items.next()).value).toBe('first');
    go(words);
    expect(await errorOf(items.next())).toBeInstanceOf(WorkerLostError);
  });

  test('works in a pipeline, which stops it on an error', async () => {
    const [words, stream] = [newWords(), await open()];
    expect(await Readable.from(stream('count', 3)).toArray()).toEqual([0, 1, 2]);
    const full = new Writable({ write: (_chunk, _encoding, done) => done(new Error('full')) });
    await expect(pipeline(Readable.from(stream('endless', 'x', words)), full)).rejects.toThrow('full');
    await cleaned(words);
  });

  test('gives no item before a callback that was made before it', async () => {
    let reported = -1;
    const report = callback((i: number) => void (reported = i));
    for await (const i of (await open())('report', report)) expect(reported).toBeGreaterThanOrEqual(i);
    expect(reported).toBe(49);
  });
});

test('run() and stream() each name the other for the wrong kind of body', async () => {
  await using items = new Pool(Source.prototype.items);
  await expect(items.run('count', 1)).rejects.toThrow(/pool\.stream\(\)/);
  await using plain = new Pool(() => 1);
  await expect(plain.stream().next()).rejects.toThrow(/returned 1: use run\(\)/);
  expect(await plain.run()).toBe(1);
});

test("a pool call's callbacks come before its result", async () => {
  await using pool = new Pool((report) => void [1, 2, 3].map((n) => report(n)));
  for (let i = 0; i < 100; i++) {
    const seen: number[] = [];
    await pool.run(callback((n: number) => void seen.push(n)));
    expect(seen).toEqual([1, 2, 3]);
  }
});

test('a stream stops with the Ractor that made it', async () => {
  const words = newWords();
  await using source = await Ractor.serve(Source);
  await Ractor.spawn(
    async (source, words) => void (await source.items('endless', 1, words).next()),
    source,
    words,
  ).join();
  await cleaned(words);
});

test('a stream runs in a simulation', async () => {
  const read = async () => {
    await using pool = new Pool(Source.prototype.items);
    return (await collect(pool.stream('count', 1500))).length;
  };
  expect(await simulate(read)).toBe(1500);
});

test('a dropped stream frees its place, and an unread one does not hold the exit', async () => {
  const source = `
    import { Pool } from 'manycore';
    const pool = new Pool(async function* (name) {
      try { for (;;) yield name; } finally { console.log('ended', name); }
    }, { concurrency: 1 });
    await pool.stream('dropped').next();
    const timer = setInterval(gc, 5);
    globalThis.kept = pool.stream('kept');
    await kept.next();
    clearInterval(timer);`;
  expect(await runProgram(source, { flags: ['--expose-gc'], timeLimit: 20_000 })).toMatchObject({
    code: 0,
    stdout: 'ended dropped\nended kept\n',
    stderr: '',
  });
});
