import { all, Cancelled, Mutex, Queue, run, scope, shield, sleep, Thread, timeout, TimeoutError } from 'manycore';
import { AsyncLocalStorage } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, deferred, errorOf, parked, program, until } from './support.js';

describe('an async body', () => {
  test('stays the current thread across promises and callbacks', async () => {
    const thread = Thread.spawn(async () => {
      await delay(1);
      return [Thread.current, await new Promise((resolve) => setImmediate(() => resolve(Thread.current)))];
    });
    for (const seen of await thread.value()) expect(seen).toBe(thread);
    expect(Thread.current.name).toBe('main');
  });

  test.each(['kill', 'raise'] as const)('one %s reaches all the waits that it is in', async (interrupt) => {
    const queue = new Queue();
    let outcomes: PromiseSettledResult<unknown>[] = [];
    const thread = Thread.spawn(async () => {
      outcomes = await Promise.allSettled([queue.pop(), sleep(AN_HOUR), timeout(AN_HOUR, queue.pop())]);
    });
    await until(() => queue.numWaiting === 2);
    thread[interrupt]();
    await thread.join();
    const reason = expect.any(interrupt === 'kill' ? Cancelled : Error);
    expect(outcomes).toEqual([1, 2, 3].map(() => ({ status: 'rejected', reason })));
    expect(queue.numWaiting).toBe(0);
  });

  test('that serves many requests is not taken for a loop that swallows its kill', async () => {
    const queue = new Queue();
    let cleaned = 0;
    async function request() {
      await errorOf(queue.pop());
      await errorOf(sleep(1));
      cleaned++;
    }
    const thread = Thread.spawn(() => Promise.all(Array.from({ length: 11_000 }, request)));
    await until(() => queue.numWaiting === 11_000);
    thread.kill();
    await thread.join();
    expect(cleaned).toBe(11_000);
  });

  test('killed in a foreign promise: its signal aborts, its joiners go on, and its later waits throw', async () => {
    const foreign = deferred();
    const later = deferred<unknown>();
    const thread = Thread.spawn(async () => {
      await foreign.promise;
      later.resolve(await errorOf(sleep(1)));
    });
    await parked(thread);
    thread.kill();
    expect(thread.signal.aborted).toBe(true);
    await thread.join();
    expect(thread.status).toBe('killed');
    foreign.resolve();
    expect(await later.promise).toBeInstanceOf(Cancelled);
  });

  test('the AbortError that its signal causes counts as the kill or timeout', async () => {
    const nap = () => delay(AN_HOUR, null, { signal: Thread.current.signal });
    const thread = Thread.spawn(nap);
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(thread.status).toBe('killed');
    await expect(timeout(1, nap)).rejects.toThrow(TimeoutError);
  });

  test('its joiners wait for cleanup that is shielded', async () => {
    let cleaned = false;
    const thread = Thread.spawn(async () => {
      try {
        await sleep();
      } finally {
        await shield(delay(10));
        cleaned = true;
      }
    });
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(cleaned).toBe(true);
  });

  test('a raise waits for its next manycore wait', async () => {
    const foreign = deferred();
    const thread = Thread.spawn(async () => {
      await foreign.promise;
      return errorOf(sleep());
    });
    await parked(thread);
    thread.raise('raised');
    foreign.resolve();
    expect(await thread.value()).toBe('raised');
  });

  test('killing it kills the thread of its run()', async () => {
    const inner = deferred<Thread>();
    const outer = Thread.spawn(async () => await run(() => (inner.resolve(Thread.current), sleep())));
    const thread = await inner.promise;
    outer.kill();
    await thread.join();
    expect(thread.status).toBe('killed');
  });

  test('a timer that outlives it may still use the library, even after a kill', async () => {
    const rang = deferred<unknown>();
    const ended = deferred();
    const thread = Thread.spawn(async () => {
      void ended.promise.then(() => setTimeout(() => rang.resolve(timeout(AN_HOUR, sleep(1)).then(() => 'slept'))));
      await sleep();
    });
    await parked(thread);
    thread.kill();
    await thread.join();
    ended.resolve();
    expect(await rang.promise).toBe('slept');
  });

  test('an async function in wait() belongs to the thread, in a program of nothing but generators', async () => {
    const { stdout } = await program(`
      await run(function* () {
        console.log(Thread.current === (yield* wait(async () => { await null; return Thread.current; })));
      });`);
    expect(stdout).toBe('true\n');
  });
});

describe('AsyncLocalStorage', () => {
  const storage = new AsyncLocalStorage<string>();
  const store = () => storage.getStore();

  test('a thread keeps the store that it was spawned under, whoever wakes it', async () => {
    const queue = new Queue();
    function* inGenerator() {
      const seen = [store()];
      yield* queue.pop();
      seen.push(store(), yield* timeout(AN_HOUR, store), yield* Thread.spawn(store).value());
      yield* sleep(1);
      return [...seen, store()];
    }
    async function inAsyncCode() {
      await queue.pop();
      return [store(), await shield(store)];
    }
    const a = storage.run('a', () => Thread.spawn(inGenerator));
    const b = storage.run('b', () => Thread.spawn(inAsyncCode));
    const none = Thread.spawn(inGenerator);
    await parked(a, b, none);
    await storage.run('waker', async () => {
      queue.push(1).push(2).push(3);
      expect(new Set(await a.value())).toEqual(new Set(['a']));
      expect(await b.value()).toEqual(['b', 'b']);
      expect(new Set(await none.value())).toEqual(new Set([undefined]));
      expect(store()).toBe('waker');
    });
  });

  test('work has the store of the call, as it would with a promise, though it starts at the await', async () => {
    expect(await storage.run('call', () => timeout(AN_HOUR, store))).toBe('call');
    expect(await storage.run('call', () => all([store, shield(store)]))).toEqual(['call', 'call']);
    expect(await storage.run('call', () => scope((s) => s.spawn(store).value()))).toBe('call');
  });

  test('work that had to wait for a lock keeps its own store', async () => {
    const mutex = new Mutex();
    const work = async () => (await sleep(1), store());
    const calls = ['a', 'b', 'c'].map((name) => storage.run(name, async () => await mutex.synchronize(work)));
    expect(await Promise.all(calls)).toEqual(['a', 'b', 'c']);
  });
});
