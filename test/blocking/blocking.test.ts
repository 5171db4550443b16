import { AsyncLocalStorage } from 'node:async_hooks';
import { threadId } from 'node:worker_threads';
import { BLOCKING_BOUND } from '#runtime/native/pool';
import {
  blocking,
  entry,
  IsolationError,
  KilledError,
  move,
  MovedError,
  Port,
  Ractor,
  sleep,
  Thread,
  timeout,
  TimeoutError,
  UnsendableError,
  WorkerLostError,
} from 'manycore';
import { describe, expect, expectTypeOf, test } from 'vitest';
import { errorOf } from '../contract/support.js';
import { eventually, open, reaches, sharedWords } from './support.js';

const [STARTED, GATE, COUNT] = [0, 1, 2];

/** A call that counts itself at STARTED and waits at GATE. */
const gated = (words: Int32Array) =>
  blocking((words: Int32Array) => {
    Atomics.add(words, 0, 1);
    Atomics.wait(words, 1, 0);
    return 'through';
  }, words);

describe('blocking', () => {
  test('runs on another thread, and takes every kind of body', async () => {
    const sum = blocking((a: number, b: number) => a + b, 1, 2);
    expectTypeOf(await sum).toEqualTypeOf<number>();
    expect(await sum).toBe(3);
    expect(await blocking(async () => (await import('node:worker_threads')).threadId)).not.toBe(threadId);
    expect(
      await blocking(function* () {
        yield* sleep(1);
        return 'slept';
      }),
    ).toBe('slept');
    const join = entry<(...parts: string[]) => string>('node:path', 'join');
    expect(await blocking(join, 'a', 'b')).toBe('a/b');
  });

  test("lets the Ractor's other threads go on", async () => {
    const words = sharedWords();
    const caller = Thread.spawn(function* () {
      return yield* gated(words);
    });
    Thread.spawn(function* () {
      while (Atomics.load(words, STARTED) === 0) yield* sleep(1);
      open(words, GATE);
    });
    expect(await caller.value()).toBe('through');
  });

  test('copies its arguments at the call, and moves what is marked', async () => {
    const record = { bytes: Buffer.from('abc'), when: new Date(5), tags: new Set(['x']) };
    const echo = blocking((value: typeof record) => value, record);
    record.tags.clear();
    expect(await echo).toEqual({ bytes: Buffer.from('abc'), when: new Date(5), tags: new Set(['x']) });

    const big = new Uint8Array(1 << 20).fill(7);
    const back = blocking((bytes: Uint8Array) => move(bytes.fill(9, 0, 1)), move(big));
    expect(() => big.length).toThrow(MovedError);
    expect([...(await back).subarray(0, 2), (await back).length]).toEqual([9, 7, 1 << 20]);
  });

  test("rejects with the body's own error", async () => {
    const error = await errorOf(
      blocking(function failing() {
        throw Object.assign(new RangeError('too far', { cause: 'why' }), { code: 'E_FAR' });
      }),
    );
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ message: 'too far', code: 'E_FAR', cause: 'why' });
    expect((error as Error).stack).toContain('failing');
  });

  test('refuses what cannot cross, and goes on working', async () => {
    const outer = { n: 1 };
    expect(() => blocking(() => outer.n)).toThrow(IsolationError);
    expect(() => blocking(5 as never)).toThrow(TypeError);
    expect(await errorOf(blocking((fn: unknown) => typeof fn, Math.max))).toBeInstanceOf(UnsendableError);
    expect(await errorOf(blocking(() => () => 1))).toBeInstanceOf(UnsendableError);
    expect(await errorOf(blocking(entry(new URL('./absent.js', import.meta.url))))).toHaveProperty(
      'message',
      expect.stringContaining('absent.js'),
    );
    expect(await blocking(() => 'fine')).toBe('fine');
  });

  test('can send to ports, in order and ahead of its result', async () => {
    const port = new Port<number>();
    await blocking((port: Port<number>) => {
      for (let i = 0; i < 500; i++) port.send(i);
    }, port);
    expect(Array.from({ length: 500 }, () => port.tryReceive())).toEqual(Array.from({ length: 500 }, (_, i) => i));

    const adder = Ractor.spawn(function* () {
      return ((yield* Ractor.receive()) as Uint8Array).length + ((yield* Ractor.receive()) as number);
    });
    await blocking((adder: Ractor) => {
      adder.send(move(new Uint8Array(100_000)));
      adder.send(1);
    }, adder);
    expect(await adder.value()).toBe(100_001);
  });

  test('belongs to the calling Ractor', async () => {
    const ractor = Ractor.spawn(() => blocking(() => Ractor.current));
    expect(await ractor.value()).toBe(ractor);
  });

  test("keeps the caller's async context", async () => {
    const storage = new AsyncLocalStorage<string>();
    const after = (name: string) => storage.run(name, async () => (await blocking(() => 0), storage.getStore()));
    expect(await Promise.all([after('a'), after('b')])).toEqual(['a', 'b']);
  });

  test('runs a nested call in place, so that a full pool does not wait for itself', async () => {
    const words = sharedWords();
    const calls = Array.from({ length: BLOCKING_BOUND }, () =>
      blocking(async (words: Int32Array) => {
        Atomics.add(words, 0, 1);
        Atomics.wait(words, 1, 0);
        return 1 + (await blocking((n: number) => n * 2, 20));
      }, words),
    );
    await reaches(words, STARTED, BLOCKING_BOUND);
    open(words, GATE);
    expect(await Promise.all(calls)).toEqual(calls.map(() => 41));
  });

  test('queues calls beyond the bound, in order, and drops one that is cancelled there', async () => {
    const [first, rest, order] = [sharedWords(), sharedWords(), sharedWords()];
    const running = [gated(first), ...Array.from({ length: BLOCKING_BOUND - 1 }, () => gated(rest))];
    const take = () => blocking((order: Int32Array) => Atomics.add(order, 0, 1), order);
    const [early, dropped, late] = [take(), take(), take()];
    expect(await errorOf(timeout(1, dropped))).toBeInstanceOf(TimeoutError);
    await reaches(rest, STARTED, BLOCKING_BOUND - 1);
    expect(order[0]).toBe(0);
    open(first, GATE);
    expect([await early, await late]).toEqual([0, 1]);
    open(rest, GATE);
    await Promise.all(running);
    expect(await errorOf(dropped)).toBeInstanceOf(KilledError);
  });

  test('ends the threads that its body leaves behind', async () => {
    const words = sharedWords();
    await blocking(function* (words: Int32Array) {
      Thread.spawn(function* () {
        try {
          yield* sleep();
        } finally {
          words[0] = 1;
        }
      });
      yield* Thread.pass();
    }, words);
    expect(words[0]).toBe(1);
  });
});

describe('cancelling a blocking call', () => {
  test('stops its JavaScript and touches no other call', async () => {
    const [spinning, waiting] = [sharedWords(), sharedWords()];
    const neighbour = gated(waiting);
    const victim = Thread.spawn(function* () {
      yield* blocking((words: Int32Array) => {
        for (Atomics.store(words, 0, 1); ;) Atomics.add(words, 2, 1);
      }, spinning);
    });
    await reaches(spinning, STARTED);
    await reaches(waiting, STARTED);
    victim.kill();
    await victim.join();
    // Every permit can be had again only once that thread has exited.
    const others = Array.from({ length: BLOCKING_BOUND - 1 }, () => gated(waiting));
    await reaches(waiting, STARTED, BLOCKING_BOUND);
    const turns = Atomics.load(spinning, COUNT);
    open(waiting, GATE);
    expect(new Set(await Promise.all([neighbour, ...others]))).toEqual(new Set(['through']));
    expect(Atomics.load(spinning, COUNT)).toBe(turns);
  });

  test('at any moment gives the result or the timeout, and leaves the pool whole', async () => {
    for (let round = 0; round < 60; round++) {
      const call = blocking((n: number) => n, round);
      const caller = Thread.spawn(() => call);
      for (let turn = 0; turn < round % 4; turn++) await Thread.pass();
      caller.kill();
      await caller.join();
      const outcome = await call.catch((error: unknown) => error);
      expect(outcome === round || outcome instanceof KilledError).toBe(true);
    }
    const words = sharedWords();
    const calls = Array.from({ length: BLOCKING_BOUND }, () => gated(words));
    await eventually(() => words[STARTED] === BLOCKING_BOUND);
    open(words, GATE);
    await Promise.all(calls);
  });
});

describe('a native thread that goes wrong', () => {
  test('fails only its own call when it exits', async () => {
    const words = sharedWords();
    const neighbour = gated(words);
    const error = await errorOf(blocking(() => process.exit(3)));
    expect(error).toBeInstanceOf(WorkerLostError);
    expect((error as Error).message).toContain('process.exit(3)');
    open(words, GATE);
    expect(await neighbour).toBe('through');
  });

  test('fails the call with an error that its callback throws', async () => {
    const call = blocking(
      () =>
        new Promise(() =>
          setTimeout(() => {
            throw new Error('from a timer');
          }),
        ),
    );
    expect(await errorOf(call)).toHaveProperty('message', 'from a timer');
  });
});
