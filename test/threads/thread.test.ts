import { Cancelled, config, KilledError, Queue, run, sleep, Thread, ThreadError, timeout, wait } from 'manycore';
import { inspect } from 'node:util';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, errorOf, parked, program, until } from './support.js';

describe('bodies', () => {
  function* double(n: number) {
    yield* Thread.pass();
    return n * 2;
  }

  test.each<[string, (n: number) => unknown]>([
    ['a generator function', double],
    ['a bound generator function', double.bind(null)],
    ['an async function', async (n) => (await sleep(1), n * 2)],
    ['a plain function', (n) => n * 2],
    ['a function that returns an Op', (n) => double(n)],
    ['a function that returns a Waitable', (n) => timeout(AN_HOUR, double(n))],
    ['a function that returns a promise', (n) => Promise.resolve(n * 2)],
  ])('%s gets its arguments and gives its result', async (_, body) => {
    expect(await Thread.spawn(body, 21).value()).toBe(42);
  });

  test('threads start later, in the order they were spawned, and take turns at pass', async () => {
    const log: string[] = [];
    function* twice(name: string) {
      log.push(`${name}1`);
      yield* Thread.pass();
      log.push(`${name}2`);
    }
    const threads = ['a', 'b', 'c'].map((name) => Thread.spawn(twice, name));
    expect(log).toEqual([]);
    for (const thread of threads) await thread.join();
    expect(log).toEqual(['a1', 'b1', 'c1', 'a2', 'b2', 'c2']);
  });

  test('a handle is no thenable, and shows its name and status', async () => {
    const thread = Thread.with({ name: 'worker' }).spawn(() => 1);
    expect(await Promise.resolve(thread)).toBe(thread);
    expect(thread).toBeInstanceOf(Thread);
    await thread.join();
    expect(inspect(thread)).toBe(`<Thread #${thread.id} "worker" done>`);
  });
});

describe('status', () => {
  test('goes through ready, running, waiting and done', async () => {
    const gate = new Queue();
    const thread = Thread.spawn(function* () {
      const seen = Thread.current.status;
      yield* timeout(AN_HOUR, gate.pop());
      return seen;
    });
    expect(thread.status).toBe('ready');
    await parked(thread);
    gate.push(1);
    expect(thread.status).toBe('ready');
    expect(await thread.value()).toBe('running');
    expect(thread.status).toBe('done');
  });

  test('an async body is running for itself and waiting for others', async () => {
    const thread = Thread.spawn(async () => {
      await sleep();
      return Thread.current.status;
    });
    await parked(thread);
    thread.wakeup();
    expect(await thread.value()).toBe('running');
  });

  test('list has the main thread and the live ones', async () => {
    const thread = Thread.spawn(sleep);
    expect(Thread.list()).toEqual([Thread.current, thread]);
    expect(Thread.current.name).toBe('main');
    thread.kill();
    await thread.join();
    expect(Thread.list()).toEqual([Thread.current]);
  });
});

describe('join and value', () => {
  test('both rethrow the error on every call', async () => {
    const error = new Error('boom');
    const thread = Thread.spawn(function* () {
      throw error;
    });
    for (const call of [thread.join(), thread.value(), thread.join()]) expect(await errorOf(call)).toBe(error);
    expect(thread.status).toBe('failed');
  });

  test('a killed thread can be joined, but has no value', async () => {
    const thread = Thread.spawn(sleep);
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(await errorOf(thread.value())).toBeInstanceOf(KilledError);
  });

  test('joining oneself or the main thread is a ThreadError', async () => {
    const main = Thread.current;
    const selfJoin = run(function* () {
      yield* Thread.current.join();
    });
    await expect(selfJoin).rejects.toMatchObject({ name: 'ThreadError', code: 'ERR_THREAD' });
    await expect(run(async () => await Thread.current.value())).rejects.toThrow(/itself/);
    await expect(run(main.join())).rejects.toThrow(/main thread/);
  });
});

describe('kill', () => {
  test('runs every finally block, innermost first, and repeats do nothing', async () => {
    const log: unknown[] = [];
    function* inner() {
      try {
        yield* sleep(AN_HOUR);
      } catch (error) {
        log.push(error instanceof Cancelled, error instanceof Error);
        throw error;
      } finally {
        log.push('inner');
      }
    }
    const thread = Thread.spawn(function* () {
      try {
        yield* inner();
        log.push('carried on');
      } finally {
        log.push('outer');
      }
    });
    await parked(thread);
    thread.kill();
    thread.kill();
    expect(log).toEqual([]);
    await thread.join();
    thread.kill();
    expect(log).toEqual([true, false, 'inner', 'outer']);
    expect(thread.status).toBe('killed');
  });

  test('before the first step, the body never runs', async () => {
    let ran = false;
    const thread = Thread.spawn(() => (ran = true));
    thread.kill();
    await thread.join();
    expect([ran, thread.status]).toEqual([false, 'killed']);
  });

  test('is sticky: a catch cannot undo it, and even a wait that need not wait throws again', async () => {
    const queue = new Queue<number>().push(1);
    const caught: unknown[] = [];
    const thread = Thread.spawn(function* () {
      for (const call of [sleep(), queue.pop(), Thread.pass()]) {
        try {
          yield* call;
        } catch (error) {
          caught.push(error);
        }
      }
      return 'survived';
    });
    await parked(thread);
    thread.kill();
    await thread.join();
    expect(caught).toEqual([expect.any(Cancelled), caught[0], caught[0]]);
    expect([thread.status, queue.size]).toEqual(['killed', 1]);
  });

  test('an error from cleanup makes the thread fail', async () => {
    const thread = Thread.spawn(function* () {
      try {
        yield* sleep();
      } catch {
        throw new Error('cleanup');
      }
    });
    await parked(thread);
    thread.kill();
    await expect(thread.join()).rejects.toThrow('cleanup');
  });

  test.each([
    'function* () { for (;;) try { yield* sleep() } catch {} }',
    'async () => { for (;;) try { await sleep() } catch {} }',
  ])('a loop that swallows it is ended with one warning, and frees its lock: %s', async (loop) => {
    const { stdout, stderr, code } = await program(`
        const mutex = new Mutex();
        const thread = Thread.with({ name: 'stubborn' }).spawn(function* () {
          try { yield* mutex.synchronize(${loop}); } finally { console.log('outer cleanup'); }
        });
        while (!mutex.locked) await sleep(1);
        thread.kill();
        await thread.join();
        console.log(thread.status, mutex.locked);`);
    expect([stdout, code]).toEqual(['outer cleanup\nkilled false\n', 0]);
    expect(stderr.match(/"stubborn" kept catching Cancelled/g)).toHaveLength(1);
  });

  test('of the main thread ends the process', async () => {
    const { stdout, code } = await program(`
      const main = Thread.current;
      Thread.spawn(() => main.kill());
      await sleep(${AN_HOUR});
      console.log('still here');`);
    expect([stdout, code]).toEqual(['', 0]);
  });
});

describe('raise', () => {
  test('throws each error once, oldest first, and can be caught', async () => {
    const thread = Thread.spawn(function* () {
      const caught: unknown[] = [];
      while (caught.length < 3) {
        try {
          yield* sleep();
        } catch (error) {
          caught.push(error);
        }
      }
      yield* sleep(1);
      return caught;
    });
    await parked(thread);
    thread.raise('first');
    thread.raise('second');
    thread.raise();
    expect(await thread.value()).toEqual(['first', 'second', expect.any(Error)]);
    thread.raise(new Error('ignored'));
    expect(thread.status).toBe('done');
  });

  test('a delivered kill drops what was still queued', async () => {
    const thread = Thread.spawn(function* () {
      try {
        yield* Thread.handleInterrupt(RangeError, 'never', sleep());
      } catch {
        pending = Thread.pendingInterrupt(RangeError);
      }
    });
    let pending: boolean | undefined;
    await parked(thread);
    thread.raise(new RangeError());
    thread.kill();
    await thread.join();
    expect(pending).toBe(false);
  });

  test('reaches a wait whose own attempt set it off', async () => {
    const work = run(function* () {
      yield* wait(() => new Promise(() => Thread.current.raise(new Error('from inside'))));
    });
    await expect(work).rejects.toThrow('from inside');
  });
});

describe('sleep and wakeup', () => {
  test('sleep is never early', async () => {
    for (const ms of [0, 0.3, 1, 1.5, 7]) {
      const start = performance.now();
      await sleep(ms);
      expect(performance.now() - start).toBeGreaterThanOrEqual(ms);
    }
  });

  test('wakeup ends a sleep, is not remembered, and leaves other waits alone', async () => {
    const gate = new Queue();
    const log: string[] = [];
    const thread = Thread.spawn(function* () {
      yield* gate.pop();
      log.push('popped');
      yield* timeout(AN_HOUR, sleep(AN_HOUR));
      log.push('woken');
    });
    await parked(thread);
    thread.wakeup();
    await parked(thread);
    expect(log).toEqual([]);
    gate.push(1);
    await parked(thread);
    expect(log).toEqual(['popped']);
    thread.wakeup();
    await thread.join();
    expect(log).toEqual(['popped', 'woken']);
    expect(() => thread.wakeup()).toThrow(ThreadError);
  });

  test("a time beyond Node's timer limit does not fire at once", async () => {
    const thread = Thread.spawn(sleep, 2 ** 40);
    await parked(thread);
    await sleep(10);
    expect(thread.status).toBe('waiting');
    thread.kill();
    await thread.join();
  });
});

describe('priority and variables', () => {
  test('priority is clamped and inherited, and does not reorder the ready queue', async () => {
    const log: number[] = [];
    const report = () => Thread.spawn(() => log.push(Thread.current.priority)).join();
    const threads = [-9, 0, 9].map((priority) => Thread.with({ priority }).spawn(report));
    for (const thread of threads) await thread.join();
    expect(log).toEqual([-3, 0, 3]);
  });

  test('a higher priority gives a longer slice', async () => {
    const { timeslice } = config();
    const ready = new Queue<number>();
    // From each step of the low one to its next, whenever the high one ran between them.
    const highTurns: number[] = [];
    let hasHighRun = false;
    let hasSeenShortTurn = false;
    const high = Thread.with({ priority: 3 }).spawn(function* () {
      for (; ; hasHighRun = true) yield* ready.push(1).pop();
    });
    const low = Thread.with({ priority: -3 }).spawn(function* () {
      // A busy machine can lengthen any turn, but shorten none. So this goes on until it has had a short one.
      for (let turnStart = -Infinity; highTurns.length < 3 || !hasSeenShortTurn;) {
        const before = performance.now();
        hasHighRun = false;
        yield* ready.push(1).pop();
        if (!hasHighRun) continue;
        hasSeenShortTurn ||= before - turnStart < timeslice / 2;
        turnStart = performance.now();
        highTurns.push(turnStart - before);
      }
    });
    await low.join();
    high.kill();
    await high.join();
    expect(Math.min(...highTurns)).toBeGreaterThan(7 * timeslice);
  });

  test('variables belong to one thread', async () => {
    const thread = Thread.spawn(function* () {
      Thread.current.variables.set('user', 'ada');
      return yield* Thread.spawn(() => Thread.current.variables.has('user')).value();
    });
    expect(await thread.value()).toBe(false);
    expect(thread.variables.get('user')).toBe('ada');
  });
});

describe('preemption', () => {
  test.each<[string, (queue: Queue<number>, stop: () => boolean) => unknown]>([
    [
      'a generator',
      function* (queue, stop) {
        while (!stop()) yield* queue.push(1).pop();
      },
    ],
    [
      'async code',
      async (queue, stop) => {
        while (!stop()) await queue.push(1).pop();
      },
    ],
  ])("%s whose waits never wait lets other threads and Node's timers run", async (_, loop) => {
    let rang = 0;
    const busy = Thread.spawn(loop, new Queue<number>(), () => rang === 2);
    setTimeout(() => rang++, 1);
    Thread.spawn(() => rang++);
    await until(() => busy.status === 'done');
    expect(rang).toBe(2);
  });
});

describe('failures', () => {
  test('are printed only if nobody is waiting, and reportOnException is copied at creation', async () => {
    const { stderr, code } = await program(`
      const fail = (message) => { throw new Error(message); };
      Thread.with({ name: 'loud' }).spawn(fail, 'unwatched');
      Thread.spawn(fail, 'silenced').reportOnException = false;
      Thread.reportOnException = false;
      Thread.spawn(fail, 'born quiet');
      Thread.reportOnException = true;
      await Thread.spawn(fail, 'watched').join().catch(() => {});`);
    expect(stderr.match(/Error: .*/g)).toEqual(['Error: unwatched']);
    expect(stderr).toContain('"loud"');
    expect(code).toBe(0);
  });

  test.each(['thread', 'Thread'])('%s.abortOnException raises in the main thread', async (target) => {
    const { stdout } = await program(`
      const thread = Thread.spawn(() => { throw new Error('boom'); });
      ${target}.abortOnException = true;
      await sleep(${AN_HOUR}).catch((error) => console.log(error.message));`);
    expect(stdout).toBe('boom\n');
  });

  test('abortOnException fails the process if the main program no longer waits', async () => {
    const { code, stderr } = await program(`
      Thread.abortOnException = true;
      Thread.reportOnException = false;
      Thread.spawn(function* () { yield* sleep(1); throw new Error('boom'); });`);
    expect([code, stderr]).toEqual([1, expect.stringContaining('Error: boom')]);
  });
});

describe('the process', () => {
  test('waits for a timed sleep, but not for a daemon or the threads that it runs', async () => {
    const { stdout, code } = await program(`
      function* tick() { for (;;) yield* sleep(1); }
      const daemon = Thread.with({ daemon: true });
      daemon.spawn(tick);
      daemon.spawn(function* () { for (;;) yield* Thread.pass(); });
      daemon.spawn(() => all([tick, timeout(${AN_HOUR}, sleep())]));
      daemon.spawn(() => scope((s) => void s.spawn(tick)));
      Thread.spawn(function* () { yield* sleep(30); console.log('slept'); });`);
    expect([stdout, code]).toEqual(['slept\n', 0]);
  });

  test('does not wait for a timeout that is over, or a sleep that was cancelled', async () => {
    const { code } = await program(`
      await timeout(${AN_HOUR}, sleep(1));
      await race([sleep(${AN_HOUR}), sleep(1)]);`);
    expect(code).toBe(0);
  });
});
