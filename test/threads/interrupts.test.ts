import { Cancelled, Queue, run, shield, sleep, Thread, timeout, TimeoutError, wait } from 'manycore';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, errorOf, leftovers, never, parked } from './support.js';

describe('timeout', () => {
  test('runs its work in the calling thread, gives its result or error, and leaves no timer', async () => {
    const before = leftovers();
    await run(function* () {
      expect(yield* timeout(AN_HOUR, () => Thread.current)).toBe(Thread.current);
    });
    await expect(timeout(AN_HOUR, Promise.reject(new Error('own')))).rejects.toThrow('own');
    expect(leftovers()).toEqual(before);
  });

  test.each<[string, () => Parameters<typeof timeout>[1]]>([
    ['a Waitable', () => sleep()],
    ['a promise', never],
    [
      'a generator',
      function* () {
        yield* sleep();
      },
    ],
    ['an async function in a wait', () => async () => void (await sleep())],
    ['an async function in a promise', () => async () => void (await never())],
    [
      'a loop that never has to wait',
      function* () {
        for (const queue = new Queue(); ;) yield* queue.push(1).pop();
      },
    ],
  ])('stops %s with TimeoutError', async (_, work) => {
    const error = await errorOf(timeout(2, work()));
    expect(error).toBeInstanceOf(TimeoutError);
    expect(error).toMatchObject({
      name: 'TimeoutError',
      code: 'ERR_TIMEOUT',
      message: expect.stringMatching(/expired/),
    });
  });

  test('0 and Infinity are no limit', async () => {
    for (const ms of [0, Infinity]) expect(await timeout(ms, async () => (await sleep(3), 'late'))).toBe('late');
  });

  test('the clock starts when it is waited for', async () => {
    const call = timeout(1, () => 'in time');
    await sleep(5);
    expect(await call).toBe('in time');
  });

  test('is sticky until the call is left, even if the work swallows it and returns', async () => {
    const log: unknown[] = [];
    await run(function* () {
      try {
        yield* timeout(1, function* () {
          for (let i = 0; i < 2; i++) {
            try {
              yield* sleep();
            } catch (error) {
              log.push(error);
            }
          }
        });
      } catch (error) {
        log.push(error);
      }
      yield* sleep(1);
    });
    expect(log).toEqual([expect.any(Cancelled), expect.any(Cancelled), expect.any(TimeoutError)]);
  });

  test('only the call that expired makes a TimeoutError', async () => {
    let inner: unknown;
    const outer = timeout(1, function* () {
      try {
        yield* timeout(AN_HOUR, sleep());
      } catch (error) {
        throw (inner = error);
      }
    });
    await expect(outer).rejects.toThrow(TimeoutError);
    expect(inner).toBeInstanceOf(Cancelled);
    expect(await timeout(AN_HOUR, () => timeout(1, sleep()).catch(() => 'caught'))).toBe('caught');
  });

  test('a kill passes through it as a kill', async () => {
    const thread = Thread.spawn(() => timeout(AN_HOUR, sleep()));
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(thread.status).toBe('killed');
  });
});

describe('shield', () => {
  test('holds back kill and raise until it is left', async () => {
    const gate = new Queue<string>();
    const log: unknown[] = [];
    const thread = Thread.spawn(function* () {
      log.push(yield* shield(gate.pop()), Thread.pendingInterrupt());
      for (let i = 0; i < 2; i++) {
        try {
          yield* sleep();
        } catch (error) {
          log.push(error);
        }
      }
    });
    await parked(thread);
    thread.raise('raised');
    thread.kill();
    await parked(thread);
    gate.push('item');
    await thread.join();
    expect(log).toEqual(['item', true, 'raised', expect.any(Cancelled)]);
  });

  test('a timeout inside it still bounds the cleanup of a killed thread', async () => {
    const thread = Thread.spawn(function* () {
      try {
        yield* sleep();
      } finally {
        yield* shield(timeout(1, sleep()));
      }
    });
    await parked(thread);
    thread.kill();
    await expect(thread.join()).rejects.toThrow(TimeoutError);
  });

  test('a thread spawned inside can still be killed', async () => {
    const thread = await shield(() => Thread.spawn(sleep));
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(thread.status).toBe('killed');
  });
});

describe('handleInterrupt', () => {
  class Base extends Error {}
  class Derived extends Base {}
  const { handleInterrupt } = Thread;

  test("'never' defers until the mask is left, and pendingInterrupt matches subclasses", async () => {
    const log: unknown[] = [];
    const work = run(function* () {
      yield* handleInterrupt(Base, 'never', function* () {
        log.push(Thread.pendingInterrupt());
        Thread.current.raise(new Derived());
        yield* sleep(1);
        log.push(...[undefined, Base, Derived, RangeError].map((Class) => Thread.pendingInterrupt(Class)));
      });
      log.push('left');
    });
    await expect(work).rejects.toThrow(Derived);
    expect(log).toEqual([false, true, true, true, false]);
  });

  test("'onBlocking' delivers at a blocking call, and not at pass", async () => {
    const log: string[] = [];
    const work = handleInterrupt(Base, 'onBlocking', function* () {
      Thread.current.raise(new Base());
      yield* Thread.pass();
      log.push('passed');
      yield* sleep();
    });
    await expect(run(work)).rejects.toThrow(Base);
    expect(log).toEqual(['passed']);
  });

  test('the innermost mask that matches decides, and entering one rechecks the queue', async () => {
    const log: string[] = [];
    const work = handleInterrupt(Error, 'never', function* () {
      Thread.current.raise(new Derived());
      yield* handleInterrupt(RangeError, 'immediate', sleep(1));
      log.push('still masked');
      yield* handleInterrupt(Base, 'immediate', () => log.push('entered'));
    });
    await expect(run(work)).rejects.toThrow(Derived);
    expect(log).toEqual(['still masked']);
  });

  test('a masked error does not hold up a later one', async () => {
    const caught: unknown[] = [];
    const work = handleInterrupt(Base, 'never', function* () {
      Thread.current.raise(new Base());
      Thread.current.raise(new RangeError());
      try {
        yield* sleep();
      } catch (error) {
        caught.push(error);
      }
    });
    await expect(run(work)).rejects.toThrow(Base);
    expect(caught).toEqual([expect.any(RangeError)]);
  });

  test.each([
    [Error, []],
    [Object, ['item']],
  ])('masking %o against a kill gets %j', async (Class, expected) => {
    const gate = new Queue<string>();
    const got: string[] = [];
    const thread = Thread.spawn(() =>
      handleInterrupt(Class, 'never', function* () {
        got.push(yield* gate.pop());
      }),
    );
    await parked(thread);
    thread.kill();
    gate.push('item');
    await thread.join();
    expect([got, thread.status]).toEqual([expected, 'killed']);
  });

  test('killing oneself ignores masks', async () => {
    const thread = Thread.spawn(() =>
      handleInterrupt(Object, 'never', function* () {
        Thread.current.kill();
        yield* sleep();
      }),
    );
    await thread.join();
    expect(thread.status).toBe('killed');
  });

  test("a new thread copies its creator's masks", async () => {
    const gate = new Queue<string>();
    const thread = await handleInterrupt(Base, 'never', () => Thread.spawn(() => gate.pop()));
    await parked(thread);
    thread.raise(new Base());
    gate.push('item');
    expect(await thread.value()).toBe('item');
  });

  test('a mask for TimeoutError holds back the timeout around it, but not one inside', async () => {
    let finished = false;
    const outside = timeout(
      1,
      handleInterrupt(TimeoutError, 'never', function* () {
        yield* sleep(5);
        finished = true;
      }),
    );
    await expect(outside).rejects.toThrow(TimeoutError);
    expect(finished).toBe(true);
    await expect(handleInterrupt(Object, 'never', timeout(1, sleep()))).rejects.toThrow(TimeoutError);
  });

  test('works in async code', async () => {
    const log: string[] = [];
    const work = run(async () => {
      await handleInterrupt(Base, 'never', async () => {
        Thread.current.raise(new Base());
        await sleep(1);
        log.push('slept');
      });
    });
    await expect(work).rejects.toThrow(Base);
    expect(log).toEqual(['slept']);
  });
});

describe('AbortSignal', () => {
  test("aborting run's signal kills the thread, and rejects with the reason after its cleanup", async () => {
    const controller = new AbortController();
    let cleaned = false;
    const work = run(
      function* () {
        try {
          controller.abort('enough');
          yield* sleep();
        } finally {
          yield* shield(sleep(1));
          cleaned = true;
        }
      },
      { signal: controller.signal },
    );
    expect([await errorOf(work), cleaned]).toEqual(['enough', true]);
    expect(await errorOf(run(() => 1, { signal: controller.signal }))).toBe('enough');
  });

  test('any number of threads share one listener, which goes when they do', async () => {
    const { getEventListeners } = await import('node:events');
    const { signal } = new AbortController();
    const threads = Array.from({ length: 50 }, () => Thread.with({ signal }).spawn(sleep, 1));
    expect(getEventListeners(signal, 'abort')).toHaveLength(1);
    for (const thread of threads) await thread.join();
    expect(getEventListeners(signal, 'abort')).toHaveLength(0);
  });

  test('cancelling wait aborts the signal that it gave, and completing it does not', async () => {
    const signals: AbortSignal[] = [];
    await errorOf(
      timeout(
        1,
        wait((signal) => (signals.push(signal), never())),
      ),
    );
    await wait((signal) => signals.push(signal));
    expect(signals.map((signal) => signal.aborted)).toEqual([true, false]);
  });

  test("a thread's signal aborts when it is killed or ends", async () => {
    const killed = Thread.spawn(sleep);
    const ended = Thread.spawn(() => 1);
    const signals = [killed.signal, ended.signal];
    killed.kill();
    expect(signals.map((signal) => signal.aborted)).toEqual([true, false]);
    expect(killed.signal.reason).toMatchObject({ code: 'ERR_KILLED' });
    await ended.join();
    expect(ended.signal.aborted).toBe(true);
  });

  test("inside timeout or shield, the signal is that call's own", async () => {
    await run(function* () {
      const own = Thread.current.signal;
      let inner!: AbortSignal;
      try {
        yield* timeout(1, function* () {
          inner = Thread.current.signal;
          try {
            yield* sleep();
          } finally {
            expect(yield* shield(() => Thread.current.signal.aborted)).toBe(false);
          }
        });
      } catch (error) {
        expect(error).toBeInstanceOf(TimeoutError);
      }
      expect([inner.reason, own.aborted]).toEqual([expect.any(TimeoutError), false]);
    });
  });
});
