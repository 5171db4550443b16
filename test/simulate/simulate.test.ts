import { all, DeadlockError, Mutex, Queue, race, shield, sleep, Thread, timeout, TimeoutError, wait } from 'manycore';
import { simulate } from 'manycore/testing';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import { PATIENTLY } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { AN_HOUR, errorOf, leftovers, never } from '../threads/support.js';

const seeds = Array.from({ length: 20 }, (_, seed) => seed);

describe('virtual time', () => {
  test('an hour of timeouts passes without waiting, to the millisecond', async () => {
    const before = leftovers();
    const end = await simulate(async (simulation) => {
      for (let i = 0; i < 3600; i++) expect(await errorOf(timeout(1000, sleep()))).toBeInstanceOf(TimeoutError);
      return simulation.now;
    });
    expect(end).toBe(AN_HOUR);
    await expect.poll(leftovers, PATIENTLY).toEqual(before);
  });

  test.each(seeds.slice(0, 5))('sleepers wake in the order of their deadlines (seed %i)', async (seed) => {
    const woken: number[] = [];
    const sleeper = (ms: number) => async () => (await sleep(ms), await Promise.resolve(), woken.push(ms));
    await simulate(all([30, 10.5, AN_HOUR, 10].map(sleeper)), { seed });
    expect(woken).toEqual([10, 10.5, 30, AN_HOUR]);
  });

  test('a promise that never settles times out', async () => {
    await expect(simulate(timeout(AN_HOUR, async () => await never()))).rejects.toThrow(TimeoutError);
  });

  test.each([Thread.pass, () => sleep(0)])('a thread that polls with %o cannot stop the clock', async (poll) => {
    function* spin() {
      for (;;) yield* poll();
    }
    await expect(simulate(timeout(1, spin))).rejects.toThrow(TimeoutError);
  });

  test('threads outside keep the real clock', async () => {
    const outside = Thread.spawn(sleep, AN_HOUR);
    await simulate(sleep(2 * AN_HOUR));
    expect(outside.status).toBe('waiting');
    outside.kill();
    await outside.join();
  });

  test('it waits for a real promise if there is nothing else to do', async () => {
    expect(await simulate(wait(delay(30, 'real')))).toBe('real');
    expect(await simulate(async ({ now }) => (await delay(30), await sleep(5), now))).toBe(0);
  });
});

describe('the order of threads', () => {
  /** Generators, async bodies, timeouts and abandoned promises, all at the same instants. */
  async function trace(seed: number): Promise<string> {
    const log: string[] = [];
    const [mutex, queue] = [new Mutex(), new Queue<string>()];
    function* producer(name: string) {
      for (let i = 0; i < 4; i++) {
        yield* mutex.synchronize(sleep(i % 2));
        queue.push(name + i);
      }
    }
    async function consumer(name: string) {
      for (let i = 0; i < 4; i++) {
        log.push(name + (await queue.pop()));
        await Promise.resolve();
        await timeout(1, never).catch(() => log.push(`${name} timed out`));
        log.push(await race([async () => (await sleep(1), 'left'), () => sleep(1).then(() => 'right')]));
      }
    }
    await simulate(all([producer('a'), producer('b'), () => consumer('x'), () => consumer('y')]), { seed });
    return log.join();
  }

  test('is the same for a seed, whatever else the process does, and differs between seeds', async () => {
    const alone: string[] = [];
    for (const seed of seeds) alone.push(await trace(seed));
    const noise = Thread.spawn(async () => {
      for (;;) await Thread.pass();
    });
    expect(await Promise.all(seeds.map(trace))).toEqual(alone);
    noise.kill();
    await noise.join();
    expect(new Set(alone).size).toBeGreaterThan(15);
  });

  test('finds a race, and the seed in the failure replays it', async () => {
    function* lostUpdate() {
      const mutex = new Mutex();
      let balance = 0;
      function* deposit() {
        const before = yield* mutex.synchronize(() => balance);
        yield* mutex.synchronize(() => (balance = before + 1));
      }
      yield* all([deposit, deposit]);
      if (balance !== 2) throw new RangeError('lost a deposit');
    }
    const outcomes = await Promise.all(seeds.map((seed) => simulate(lostUpdate, { seed }).catch((error) => error)));
    expect(outcomes).toContain(undefined);
    const failure = outcomes.find(Boolean);
    expect(failure).toBeInstanceOf(RangeError);
    expect(failure.message).toBe(`lost a deposit (simulate seed: ${failure.seed})`);
    expect(failure.stack).toContain(failure.message);
    await expect(simulate(lostUpdate, { seed: failure.seed })).rejects.toThrow(failure.message);
  });

  test('without a seed, it picks one and names it, even if what is thrown is no Error', async () => {
    const { stdout, stderr } = await runProgram(`
      import { simulate } from 'manycore/testing';
      await simulate(({ seed }) => { throw String(seed); }).catch(console.log);`);
    expect(stdout).toMatch(/^\d+\n$/);
    expect(stderr).toContain(`seed ${stdout}`);
  });
});

describe('the end', () => {
  test('kills and awaits the threads that outlive the body', async () => {
    let cleaned = false;
    await simulate(function* () {
      Thread.spawn(function* () {
        try {
          for (;;) yield* sleep(1);
        } finally {
          yield* shield(sleep(AN_HOUR));
          cleaned = true;
        }
      });
      yield* sleep(5);
    });
    expect(cleaned).toBe(true);
  });

  test('a deadlock is reported with every wait, in spite of a ticking daemon', async () => {
    const [left, right] = [new Mutex(), new Mutex()];
    const both = (first: Mutex, second: Mutex) =>
      first.synchronize(async () => (await sleep(5), await second.synchronize(() => {})));
    const work = async () => {
      Thread.with({ daemon: true }).spawn(function* () {
        for (;;) yield* sleep(1);
      });
      await all([() => both(left, right), () => both(right, left)]);
    };
    const error = (await errorOf(simulate(work, { seed: 7 }))) as Error;
    expect(error).toBeInstanceOf(DeadlockError);
    expect(error.message).toMatch(/at 5 ms.*seed: 7/s);
    expect(error.message.match(/waits for a Mutex held by Thread #\d+/g)).toHaveLength(2);
    expect([left.locked, right.locked]).toEqual([false, false]);
  });

  test('a deadlock after a real promise, or in cleanup, is reported too', async () => {
    await expect(simulate(async () => (await delay(5), await new Queue().pop()))).rejects.toThrow(DeadlockError);
    const stuck = new Queue();
    await expect(simulate(shield(stuck.pop()))).rejects.toThrow(DeadlockError);
    stuck.push(1);
    await expect.poll(() => Thread.list().length, PATIENTLY).toBe(1);
  });

  test('cancelling the caller ends the simulation', async () => {
    await expect(timeout(5, () => simulate(wait(never())))).rejects.toThrow(TimeoutError);
    await expect.poll(() => Thread.list().length, PATIENTLY).toBe(1);
  });

  test('bad arguments reject', async () => {
    await expect(simulate(sleep(1), { seed: 0.5 })).rejects.toMatchObject({ code: 'ERR_OUT_OF_RANGE' });
    await expect(simulate(sleep(1), { seed: '1' as never })).rejects.toMatchObject({ code: 'ERR_INVALID_ARG_TYPE' });
    await expect(simulate(undefined as never)).rejects.toThrow(/simulate\(\) takes a function/);
  });
});

test.each([
  ['async code', (outer, inner) => async () => await outer.synchronize(async () => await inner.synchronize(() => {}))],
  [
    'generators',
    (outer, inner) =>
      function* () {
        yield* outer.synchronize(() => inner.synchronize(() => {}));
      },
  ],
])('some seeds find, and some miss, two locks that %s take in opposite orders', async (_how, takeBoth) => {
  const endings = new Set();
  for (let seed = 0; seed < 40; seed++) {
    const [a, b] = [new Mutex(), new Mutex()];
    const simulation = simulate(() => all([takeBoth(a, b), takeBoth(b, a)]), { seed });
    endings.add(
      await simulation.then(
        () => 'done',
        ({ name }) => name,
      ),
    );
  }
  expect(endings).toEqual(new Set(['done', 'DeadlockError']));
});
