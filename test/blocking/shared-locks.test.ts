import { inspect } from 'node:util';
import {
  blocking,
  configure,
  Mutex,
  Port,
  Ractor,
  run,
  SharedConditionVariable,
  SharedMutex,
  sleep,
  Thread,
  wait,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { describe, expect, test } from 'vitest';
import { errorOf, parked } from '../contract/support.js';
import { contendersOf, eventually, linesOf, open, reaches, sharedWords } from './support.js';

configure({ maxCpu: 3, stuckAfter: Infinity });

const threadError = (text: string) =>
  expect.objectContaining({ code: 'ERR_THREAD', message: expect.stringContaining(text) });

function* addSlowly(mutex: SharedMutex, words: Int32Array, times: number) {
  for (let i = 0; i < times; i++) {
    yield* mutex.synchronize(function* () {
      const seen = words[0];
      yield* Thread.pass();
      words[0] = seen + 1;
    });
  }
}

function* holdForEver(mutex: SharedMutex, words: Int32Array) {
  yield* mutex.lock();
  Atomics.store(words, 0, 1);
  for (;;) Atomics.load(words, 1);
}

describe('SharedMutex', () => {
  test('excludes threads on every worker, async code and native threads', async () => {
    const [mutex, words] = [new SharedMutex(), sharedWords()];
    const request = () =>
      mutex.synchronize(async () => {
        const seen = words[0];
        await Thread.pass();
        words[0] = seen + 1;
      });
    await Promise.all([
      ...[0, 0, 1, 2].map((worker) => Ractor.with({ worker }).spawn(addSlowly, mutex, words, 2000).join()),
      ...[0, 1].map(() => blocking(addSlowly, mutex, words, 2000)),
      Thread.spawn(addSlowly, mutex, words, 2000).join(),
      ...Array.from({ length: 500 }, request),
    ]);
    expect([words[0], mutex.locked]).toEqual([14_500, false]);
  });

  test('parks the thread and not its worker, and wakes waiters oldest first', async () => {
    const [mutex, out, order] = [new SharedMutex(), new Port<string>(), sharedWords()];
    function* queueUp(mutex: SharedMutex, out: Port<string>, order: Int32Array) {
      const waiter = Thread.spawn(() => mutex.synchronize(() => order[0]++));
      yield* Thread.pass();
      out.send(waiter.status);
      return yield* waiter.value();
    }
    const places = [];
    await mutex.lock();
    for (const worker of [1, 0, 1, 2]) {
      places.push(Ractor.with({ worker }).spawn(queueUp, mutex, out, order).value());
      expect(await out.receive()).toBe('waiting');
    }
    mutex.unlock();
    expect(await Promise.all(places)).toEqual([0, 1, 2, 3]);
  });

  test('lets a waiter in although another worker takes it again at once, every time', async () => {
    const [mutex, words] = [new SharedMutex(), sharedWords()];
    const greedy = Ractor.spawn(
      function* (mutex: SharedMutex, words: Int32Array) {
        for (; Atomics.load(words, 1) === 0; Atomics.store(words, 0, 1)) yield* mutex.synchronize(sleep(1));
      },
      mutex,
      words,
    );
    await reaches(words, 0);
    for (let i = 0; i < 10; i++) await mutex.synchronize(sleep(1));
    Atomics.store(words, 1, 1);
    expect(await greedy.value()).toBeUndefined();
  });

  test('has the ownership rules of Mutex, and one handle on each worker', async () => {
    const mutex = new SharedMutex();
    expect(() => mutex.unlock()).toThrow(threadError('not locked'));
    await run(function* () {
      yield* mutex.lock();
      expect([mutex.locked, mutex.owned, mutex.tryLock()]).toEqual([true, true, false]);
      expect(inspect(mutex)).toMatch(/^<SharedMutex held by Thread #\d+>$/);
      const intruder = Thread.spawn(() => mutex.unlock());
      intruder.reportOnException = false;
      expect(yield* wait(errorOf(intruder.join()))).toEqual(threadError('holds'));
      const [same, ...seen] = yield* blocking((mutex: SharedMutex) => {
        try {
          mutex.unlock();
        } catch (error) {
          return [mutex, mutex.locked, mutex.owned, mutex.tryLock(), error];
        }
        return [];
      }, mutex);
      expect(same).toBe(mutex);
      expect(seen).toEqual([true, false, false, threadError('another worker')]);
      let error;
      try {
        yield* mutex.lock();
      } catch (thrown) {
        error = thrown;
      }
      expect(error).toEqual(threadError('already holds'));
    });
    expect(mutex.locked).toBe(false);
  });

  test('is released when its thread, Ractor or blocking call ends', async () => {
    const mutex = new SharedMutex();
    await Thread.spawn(() => mutex.lock()).join();
    expect(await Ractor.spawn((mutex: SharedMutex) => mutex.tryLock(), mutex).value()).toBe(true);
    expect(await blocking((mutex: SharedMutex) => mutex.tryLock(), mutex)).toBe(true);
    expect(mutex.locked).toBe(false);
  });

  test.each(['worker', 'native thread', 'native thread of a worker'])('is released when its %s dies', async (kind) => {
    const [mutex, words] = [new SharedMutex(), sharedWords()];
    const dedicated = Ractor.with({ dedicated: true });
    const holder =
      kind === 'worker'
        ? dedicated.spawn(holdForEver, mutex, words)
        : kind === 'native thread'
          ? Thread.spawn(() => blocking(holdForEver, mutex, words))
          : dedicated.spawn(
              (mutex: SharedMutex, words: Int32Array) => {
                void blocking(
                  (mutex: SharedMutex, words: Int32Array) => {
                    Atomics.store(words, 0, Number(mutex.tryLock()));
                    Atomics.wait(words, 1, 0);
                  },
                  mutex,
                  words,
                );
                for (;;) Atomics.load(words, 1);
              },
              mutex,
              words,
            );
    await reaches(words, 0);
    const counter = sharedWords();
    const waiters = [
      Ractor.spawn(addSlowly, mutex, counter, 1).join(),
      blocking(addSlowly, mutex, counter, 1),
      run(addSlowly(mutex, counter, 1)),
    ];
    expect(mutex.locked).toBe(true);
    holder.kill();
    await Promise.all(waiters);
    expect([counter[0], mutex.locked]).toEqual([3, false]);
  });

  test('is no deadlock under simulate, since another worker may release it', async () => {
    const [mutex, words] = [new SharedMutex(), sharedWords()];
    const holder = blocking(
      (mutex: SharedMutex, words: Int32Array) =>
        mutex.synchronize(() => {
          Atomics.store(words, 0, 1);
          Atomics.wait(words, 1, 0);
        }),
      mutex,
      words,
    );
    await reaches(words, 0);
    const simulation = simulate(() => mutex.synchronize(() => 'locked'));
    await eventually(() => contendersOf(mutex) === 1);
    open(words, 1);
    expect(await Promise.all([simulation, holder])).toEqual(['locked', undefined]);
  });

  test('serves tens of thousands of waiters, whichever of them are cancelled', async () => {
    const mutex = new SharedMutex();
    const served: number[] = [];
    await mutex.lock();
    const threads = Array.from({ length: 30_000 }, (_, i) =>
      Thread.spawn(() => mutex.synchronize(() => served.push(i))),
    );
    await parked(threads.at(-1)!);
    for (let i = 0; i < threads.length; i++)
      if (((i * 7919) % threads.length) % 3) threads[(i * 7919) % threads.length].kill();
    mutex.unlock();
    for (const thread of threads) await thread.join();
    expect(served).toEqual(Array.from({ length: 10_000 }, (_, i) => i * 3));
  });
});

/** Counts itself at word 0 under the mutex, and waits for one signal. */
function* awaitSignal(mutex: SharedMutex, condition: SharedConditionVariable, words: Int32Array) {
  yield* mutex.lock();
  Atomics.add(words, 0, 1);
  yield* condition.wait(mutex);
  const place = Atomics.add(words, 1, 1);
  mutex.unlock();
  return place;
}

describe('SharedConditionVariable', () => {
  const setUp = () => [new SharedMutex(), new SharedConditionVariable(), sharedWords()] as const;
  const waiting = async ([mutex, , words]: ReturnType<typeof setUp>, count: number) => {
    await reaches(words, 0, count);
    await mutex.synchronize(() => {});
  };

  test('signal wakes the oldest waiter wherever it is, broadcast the rest, and neither is remembered', async () => {
    const shared = setUp();
    const [mutex, condition, words] = shared;
    condition.signal();
    condition.broadcast();
    const starts = [
      () =>
        Ractor.with({ worker: 1 })
          .spawn(awaitSignal, ...shared)
          .value(),
      () => blocking(awaitSignal, ...shared),
      () => run(awaitSignal(...shared)),
      () =>
        Ractor.with({ worker: 0 })
          .spawn(awaitSignal, ...shared)
          .value(),
      () =>
        Ractor.with({ worker: 1 })
          .spawn(awaitSignal, ...shared)
          .value(),
    ];
    const waiters: Promise<number>[] = [];
    for (const start of starts) await waiting(shared, waiters.push(start()));
    for (const place of [0, 1, 2]) {
      condition.signal();
      expect(await waiters[place]).toBe(place);
      expect(await mutex.synchronize(() => words[1])).toBe(place + 1);
    }
    condition.broadcast();
    expect((await Promise.all(waiters.slice(3))).sort()).toEqual([3, 4]);
  });

  test('carries every item through a buffer of one between workers', async () => {
    const shared = setUp();
    function* transfer(mutex: SharedMutex, changed: SharedConditionVariable, slot: Int32Array, gives: boolean) {
      let sum = 0;
      for (let item = 1; item <= 2000; item++) {
        yield* mutex.synchronize(function* () {
          while ((slot[0] !== 0) === gives) yield* changed.wait(mutex);
          sum += slot[0];
          slot[0] = gives ? item : 0;
          changed.broadcast();
        });
      }
      return sum;
    }
    const sums = await Promise.all([
      Ractor.with({ worker: 0 })
        .spawn(transfer, ...shared, true)
        .value(),
      blocking(transfer, ...shared, true),
      Ractor.with({ worker: 1 })
        .spawn(transfer, ...shared, false)
        .value(),
      run(transfer(...shared, false)),
    ]);
    expect(sums[2] + sums[3]).toBe(2000 * 2001);
  });

  test.each(['Ractor', 'blocking call'])(
    'passes on the signal of a %s that is killed before it relocks',
    async (kind) => {
      const shared = setUp();
      const [mutex, condition] = shared;
      const first =
        kind === 'Ractor' ? Ractor.spawn(awaitSignal, ...shared) : Thread.spawn(() => blocking(awaitSignal, ...shared));
      await waiting(shared, 1);
      const second = run(awaitSignal(...shared));
      await waiting(shared, 2);
      await mutex.synchronize(async () => {
        condition.signal();
        first.kill();
        await eventually(() => contendersOf(mutex) === 1);
      });
      expect(await second).toBe(0);
      await first.join();
    },
  );

  test('needs its SharedMutex held', async () => {
    const [mutex, condition] = setUp();
    expect(await errorOf(condition.wait(mutex))).toEqual(threadError('not locked'));
    expect(() => condition.wait(new Mutex())).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
  });
});

describe('shared locks and the process', () => {
  const PRELUDE = `import { blocking, Ractor, SharedConditionVariable, SharedMutex, sleep } from 'manycore';`;

  test('a waiter does not keep it alive, but a wake-up on its way does', async () => {
    const lines = await linesOf(
      `${PRELUDE}
      const [released, kept] = [new SharedMutex(), new SharedMutex()];
      await released.lock();
      await kept.lock();
      Ractor.spawn(function* (released, kept) {
        try {
          yield* released.lock();
          console.log('woken');
          yield* kept.lock();
        } finally {
          console.log('killed');
        }
      }, released, kept);
      await Ractor.with({ worker: 0 }).spawn(() => {}).join();
      await sleep(150);
      released.unlock();`,
      { env: { MANYCORE_MAX_CPU: '1' } },
    );
    expect(lines).toEqual(['woken', 'killed']);
  });

  test('a deadlock on them is reported', async () => {
    const lines = await linesOf(`${PRELUDE}
      const mutex = new SharedMutex();
      await mutex.lock();
      await Ractor.spawn((mutex) => mutex.lock(), mutex).join().catch((error) => console.log(error.name, error.message));`);
    expect(lines[0]).toContain('DeadlockError');
    expect(lines.join('\n')).toContain('a SharedMutex held by');
  });

  test('their memory is freed when they are dropped', async () => {
    const lines = await linesOf(
      `${PRELUDE}
      const echo = Ractor.with({ daemon: true }).spawn(function* () {
        for (;;) {
          const locks = yield* Ractor.receive();
          for (const [mutex] of locks) yield* mutex.synchronize(() => {});
          globalThis.gc();
          Ractor.main.send(locks);
        }
      });
      let freed = 0;
      const registry = new FinalizationRegistry(() => freed++);
      async function round() {
        const locks = Array.from({ length: 100 }, () => [new SharedMutex(), new SharedConditionVariable()]);
        for (const lock of locks.flat()) registry.register(lock.words.buffer);
        echo.send(locks);
        await Ractor.receive();
      }
      // V8 may keep a round or two, whichever it was compiling code for, so the rounds are many and small.
      for (let i = 0; i < 25; i++) await round();
      while (freed < 4000) await sleep(5).then(gc);
      console.log('freed');`,
      { flags: ['--expose-gc'] },
    );
    expect(lines).toEqual(['freed']);
  });
});
