import {
  all,
  ConditionVariable,
  Monitor,
  Mutex,
  race,
  run,
  sleep,
  Thread,
  ThreadError,
  timeout,
  TimeoutError,
} from 'manycore';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, deferred, errorOf, parked, program, until } from '../threads/support.js';

/** Counts the callers that are inside at once. */
class Room {
  private inside = 0;
  most = 0;
  visits = 0;

  *visit() {
    this.most = Math.max(this.most, ++this.inside);
    yield* sleep(1);
    this.inside--;
    this.visits++;
  }
}

describe.each([Mutex, Monitor])('%o', (Lock) => {
  test('belongs to the thread that locked it, through timeout and race too', async () => {
    const lock = new Lock();
    await run(function* () {
      for (const call of [lock.lock(), timeout(AN_HOUR, lock.lock()), race([lock.lock(), sleep()])]) {
        yield* call;
        expect([lock.locked, lock.owned]).toEqual([true, true]);
        expect(yield* Thread.spawn(() => [lock.owned, lock.tryLock()]).value()).toEqual([false, false]);
        yield* Thread.spawn(() => expect(() => lock.unlock()).toThrow(/Thread #\d+ holds/)).join();
        lock.unlock();
        expect(() => lock.unlock()).toThrow(ThreadError);
      }
    });
  });

  test('synchronize unlocks however its work ends', async () => {
    const lock = new Lock();
    expect(await lock.synchronize(() => lock.owned)).toBe(true);
    await expect(lock.synchronize(() => Promise.reject(new Error('boom')))).rejects.toThrow('boom');
    await expect(timeout(1, lock.synchronize(sleep()))).rejects.toThrow(TimeoutError);
    await expect(lock.synchronize(() => lock.unlock())).rejects.toThrow(ThreadError);
    await lock.synchronize(function* () {
      lock.unlock();
      yield* lock.lock();
    });
    expect(lock.locked).toBe(false);
  });

  test.each(['returns', 'fails', 'is killed'])('a thread that %s gives it up', async (how) => {
    const lock = new Lock();
    const holder = Thread.spawn(function* () {
      yield* lock.lock();
      yield* sleep();
    });
    const waiter = Thread.spawn(() => lock.synchronize(() => 'got it'));
    holder.reportOnException = false;
    await parked(holder, waiter);
    holder[how === 'returns' ? 'wakeup' : how === 'fails' ? 'raise' : 'kill']();
    expect(await waiter.value()).toBe('got it');
  });

  test('unlock wakes the oldest waiter without handing over, so that others can barge', async () => {
    const lock = new Lock();
    const order: number[] = [];
    await lock.lock();
    const threads = [1, 2, 3].map((n) => Thread.spawn(() => lock.synchronize(() => order.push(n))));
    await parked(...threads);
    lock.unlock();
    expect(lock.tryLock()).toBe(true);
    await parked(...threads);
    lock.unlock();
    await all(threads.map((thread) => thread.join()));
    expect(order).toEqual([1, 2, 3]);
  });

  test('a thread that locks again at once does not starve a waiter', async () => {
    const lock = new Lock();
    let rounds = 0;
    function* greedy() {
      for (; ; rounds++) yield* lock.synchronize(sleep(0));
    }
    await race([greedy, () => lock.synchronize(() => {})]);
    expect(rounds).toBeLessThan(10);
  });

  describe('excludes the concurrent requests of one async body', () => {
    test.each<[string, (lock: Mutex, room: Room) => PromiseLike<unknown>]>([
      ['synchronize of an async function', (lock, room) => lock.synchronize(async () => await run(room.visit()))],
      ['synchronize of a generator', (lock, room) => lock.synchronize(room.visit())],
      [
        'await lock()',
        async (lock, room) => {
          await timeout(AN_HOUR, lock.lock());
          await run(room.visit());
          lock.unlock();
        },
      ],
      [
        'yield* lock() in a nested generator',
        (lock, room) =>
          timeout(AN_HOUR, function* () {
            yield* lock.lock();
            yield* room.visit();
            lock.unlock();
          }),
      ],
    ])('%s', async (_, request) => {
      const [lock, room] = [new Lock(), new Room()];
      const serve = () => Promise.all([1, 2, 3].map(() => request(lock, room)));
      await Promise.all([serve(), run(serve)]);
      expect([room.most, room.visits, lock.locked]).toEqual([1, 6, false]);
    });
  });

  test('excludes the parts of one all()', async () => {
    const [lock, room] = [new Lock(), new Room()];
    function* visit() {
      yield* lock.lock();
      yield* room.visit();
      lock.unlock();
    }
    await run(function* () {
      yield* all([timeout(AN_HOUR, visit), timeout(AN_HOUR, visit), lock.synchronize(room.visit())]);
    });
    expect([room.most, room.visits]).toEqual([1, 3]);
  });

  test("one request cannot unlock another's synchronize", async () => {
    const lock = new Lock();
    const gate = deferred();
    const first = lock.synchronize(() => gate.promise).then();
    expect([lock.locked, lock.owned]).toEqual([true, false]);
    expect(() => lock.unlock()).toThrow(/another call/);
    gate.resolve();
    await first;
  });

  test("a generator's callback waits for the lock that its thread holds", async () => {
    const lock = new Lock();
    const log: string[] = [];
    const thread = Thread.spawn(function* () {
      yield* lock.lock();
      const later = lock.synchronize(() => log.push('callback')).then();
      yield* sleep(1);
      log.push('thread');
      lock.unlock();
      return later;
    });
    await thread.value();
    expect(log).toEqual(['thread', 'callback']);
  });

  describe('an abandoned async body keeps it until its promise settles', () => {
    const holders: [string, (lock: Mutex, foreign: Promise<void>) => Promise<unknown>][] = [
      ['synchronize', async (lock, foreign) => await lock.synchronize(() => foreign)],
      ['lock', async (lock, foreign) => void (await lock.lock(), await foreign)],
    ];
    describe.each(holders)('with %s', (_, hold) => {
      test.each(['as a thread', 'inside timeout'])('%s', async (where) => {
        const lock = new Lock();
        const foreign = deferred();
        const work = () => hold(lock, foreign.promise);
        const thread = Thread.spawn(() => (where === 'as a thread' ? work() : timeout(AN_HOUR, work)));
        await until(() => lock.locked);
        thread.kill();
        await thread.join();
        await nextTurn();
        expect(lock.locked).toBe(true);
        foreign.resolve();
        expect(await lock.synchronize(() => 'free')).toBe('free');
      });
    });
  });
});

describe('Mutex', () => {
  test('locking it again is a ThreadError, and tryLock is false for the owner', async () => {
    const mutex = new Mutex();
    const relock = run(function* () {
      expect([mutex.tryLock(), mutex.tryLock()]).toEqual([true, false]);
      yield* timeout(AN_HOUR, mutex.lock());
    });
    await expect(relock).rejects.toMatchObject({ code: 'ERR_THREAD', message: expect.stringMatching(/Monitor/) });
    const nested = mutex.synchronize(async () => {
      await nextTurn();
      await mutex.synchronize(() => {});
    });
    await expect(nested).rejects.toThrow(ThreadError);
    expect(mutex.locked).toBe(false);
  });
});

describe('Monitor', () => {
  test('counts its levels', async () => {
    const monitor = new Monitor();
    await run(function* () {
      yield* monitor.lock();
      expect(monitor.tryLock()).toBe(true);
      yield* monitor.synchronize(monitor.synchronize(sleep(0)));
      monitor.unlock();
      expect(monitor.locked).toBe(true);
      monitor.unlock();
      expect(monitor.locked).toBe(false);
    });
  });

  test('in async code, only calls nested in the work re-enter', async () => {
    const monitor = new Monitor();
    const log: string[] = [];
    const request = (name: string) =>
      monitor.synchronize(async () => {
        await nextTurn();
        await monitor.synchronize(() => log.push(`${name} inner`));
        log.push(`${name} outer`);
      });
    await Promise.all([request('a'), request('b')]);
    expect(log).toEqual(['a inner', 'a outer', 'b inner', 'b outer']);
  });

  test('a promise that a generator waits for in the work re-enters too', async () => {
    const { stdout } = await program(`
      const monitor = new Monitor();
      async function helper() { await null; await monitor.synchronize(function* () { console.log('inside'); }); }
      await run(function* () { yield* monitor.synchronize(function* () { yield* wait(helper()); }); });`);
    expect(stdout).toBe('inside\n');
  });

  test("its condition's wait releases every level and restores them", async () => {
    const monitor = new Monitor();
    const condition = monitor.newCondition();
    const waiter = Thread.spawn(function* () {
      yield* monitor.lock();
      yield* monitor.synchronize(condition.wait());
      const stillOwned = monitor.owned;
      monitor.unlock();
      return [stillOwned, monitor.locked];
    });
    await parked(waiter);
    await monitor.synchronize(() => condition.signal());
    expect(await waiter.value()).toEqual([true, false]);
    expect(() => condition.wait(new Mutex())).toThrow(TypeError);
  });
});

describe('ConditionVariable', () => {
  async function waiters(count: number) {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    const log: unknown[] = [];
    function* wait(n: number) {
      yield* mutex.lock();
      try {
        yield* condition.wait(mutex);
        log.push(n);
      } catch {
        log.push(`${n} interrupted, owned: ${mutex.owned}`);
      }
      mutex.unlock();
    }
    const threads = Array.from({ length: count }, (_, n) => Thread.spawn(wait, n));
    condition.signal();
    await parked(...threads);
    return { mutex, condition, log, threads, join: () => all(threads.map((thread) => thread.join())) };
  }

  test('signal wakes the oldest, broadcast all, and one without a waiter is lost', async () => {
    const { mutex, condition, log, threads, join } = await waiters(4);
    condition.signal();
    await threads[0].join();
    await parked(...threads.slice(1));
    expect(log).toEqual([0]);
    await mutex.synchronize(() => (condition.broadcast(), parked(...threads.slice(1))));
    await join();
    expect(log).toEqual([0, 1, 2, 3]);
  });

  test('an interrupted waiter gets the lock back first, and passes its signal on', async () => {
    const { mutex, condition, log, threads, join } = await waiters(2);
    await mutex.lock();
    condition.signal();
    await parked(...threads);
    threads[0].raise();
    threads[0].kill();
    await parked(...threads);
    expect(log).toEqual([]);
    mutex.unlock();
    await join();
    expect(log).toEqual(['0 interrupted, owned: true', 1]);
  });

  test('wakeup is a spurious wake-up', async () => {
    const { log, threads, join } = await waiters(1);
    threads[0].wakeup();
    await join();
    expect(log).toEqual([0]);
  });

  test('needs the mutex held', async () => {
    const condition = new ConditionVariable();
    expect(await errorOf(condition.wait(new Mutex()))).toBeInstanceOf(ThreadError);
    expect(() => condition.wait({} as Mutex)).toThrow(TypeError);
  });

  test('works in async code, and timeout bounds it', async () => {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    await mutex.synchronize(async () => {
      await expect(timeout(1, condition.wait(mutex))).rejects.toThrow(TimeoutError);
      expect(mutex.owned).toBe(true);
    });
    await mutex.lock();
    const signaller = mutex.synchronize(() => condition.signal()).then();
    await condition.wait(mutex);
    mutex.unlock();
    await signaller;
  });

  test('a wait that Promise.race left behind does not lock for nobody', async () => {
    const [mutex, condition] = [new Mutex(), new ConditionVariable()];
    await mutex.synchronize(() => Promise.race([condition.wait(mutex), nextTurn()]));
    condition.signal();
    await sleep(1);
    expect(mutex.locked).toBe(false);
  });
});

describe.each(['signal', 'broadcast'] as const)('a thread that calls %s and asks again at once', (wake) => {
  test.each([Mutex, Monitor])('does not pass the woken waiter over (%o)', async (Lock) => {
    const [lock, freed] = [new Lock(), new ConditionVariable()];
    const turns: string[] = [];
    let isFree = true;
    function* user(name: string) {
      for (let i = 0; i < 50; i++) {
        yield* lock.synchronize(function* () {
          while (!isFree) yield* freed.wait(lock);
          isFree = false;
        });
        turns.push(name);
        yield* Thread.pass();
        yield* lock.synchronize(() => {
          isFree = true;
          freed[wake]();
        });
      }
    }
    await all(['a', 'b'].map((name) => Thread.spawn(user, name).join()));
    expect(turns).toHaveLength(100);
    expect(turns.join('')).not.toMatch(/(.)\1\1/);
  });
});
