import { Pool, type Port, Ractor, RactorError, sleep, WorkerLostError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { PATIENTLY, range } from '../support/common.js';
import { failureOf, useRuntime } from '../support/workers.js';
import { newJob, newPool, startJob } from './support.js';

useRuntime();

test('a throw from a timer, an unhandled rejection and process.exit fail that call alone', async () => {
  await using pool = new Pool(
    function* (fault: string) {
      const fail = () => {
        throw new Error(fault);
      };
      if (fault === 'none') return Ractor.current.id;
      if (fault === 'timer') setTimeout(fail);
      if (fault === 'rejection') void Promise.resolve().then(fail);
      if (fault === 'exit') process.exit(0);
      yield* sleep();
    },
    { concurrency: 1 },
  );
  const [before, timer, rejection, exit, after] = await Promise.all(
    ['none', 'timer', 'rejection', 'exit', 'none'].map((fault) => pool.run(fault).catch((error) => error)),
  );
  expect([timer.message, rejection.message]).toEqual(['timer', 'rejection']);
  expect(exit).toBeInstanceOf(RactorError);
  expect(after).toBe(before);
});

test.each([false, true])(
  'when a worker dies its running call fails, and the queued ones run elsewhere (dedicated: %s)',
  async (dedicated) => {
    await using pool = newPool({ concurrency: 1, dedicated });
    const doomed = await startJob(pool, 'spin');
    const queued = range(300).map((n) => pool.run(n));
    doomed.crash();
    expect(await doomed.outcome).toBeInstanceOf(WorkerLostError);
    expect(await Promise.all(queued)).toEqual(range(300));
  },
);

test("when the owner's worker dies, its pool's calls are stopped and its Ractors end", async () => {
  function* owner(log: Port<string>) {
    const pool = new Pool(function* (log: Port<string>) {
      try {
        log.send('started');
        yield* sleep();
      } finally {
        log.send('cleaned up');
      }
    });
    void pool.run(log);
    yield* Ractor.receive();
    process.reallyExit(1);
  }
  const { log } = newJob('park');
  const ractor = Ractor.with({ dedicated: true }).spawn(owner, log);
  await log.receive();
  ractor.send('crash');
  expect(await failureOf(ractor.join())).toBeInstanceOf(WorkerLostError);
  expect(await log.receive()).toBe('cleaned up');
  await expect.poll(() => Ractor.count, PATIENTLY).toBe(1);
});

test("killing a pool's Ractor fails the calls made so far, and later ones get a new one", async () => {
  await using pool = new Pool(
    function* (n: number) {
      if (n >= 0) return n;
      Ractor.current.kill();
      yield* sleep();
    },
    { concurrency: 1 },
  );
  const names = await Promise.all([-1, ...range(300)].map((n) => pool.run(n).catch((error) => error.name)));
  expect(new Set(names)).toEqual(new Set(['KilledError']));
  expect(await pool.run(1)).toBe(1);
});

describe('a dedicated pool', () => {
  test('does not go back to a worker that died while it had time to stop a cancelled call', async () => {
    await using pool = newPool({ concurrency: 1, dedicated: true });
    const controller = new AbortController();
    const doomed = await startJob(pool.with({ signal: controller.signal }), 'spin');
    const queued = pool.run(1);
    controller.abort();
    doomed.crash();
    expect(await queued).toBe(1);
    // The grace for a cancelled call is a time, with no event at its end.
    await sleep(150);
    expect(await Promise.all(range(10).map((n) => pool.run(n)))).toEqual(range(10));
  });

  test('stops a cancelled body that has no safepoint by replacing its worker, and no other call', async () => {
    await using pool = newPool({ dedicated: true });
    const controller = new AbortController();
    const [stubborn, other] = await Promise.all([
      startJob(pool.with({ signal: controller.signal }), 'spin'),
      startJob(pool, 'spin'),
    ]);
    const queued = range(10).map((n) => pool.run(n));
    controller.abort('enough');
    expect(await stubborn.outcome).toBe('enough');
    expect(await Promise.all(queued)).toEqual(range(10));
    await expect.poll(() => Ractor.count, PATIENTLY).toBe(3);
    other.finish();
    expect(await other.outcome).toBeGreaterThanOrEqual(2);
  });

  test('has module state and globals of its own', async () => {
    const count = () => {
      const state = globalThis as { calls?: number };
      return (state.calls = (state.calls ?? 0) + 1);
    };
    await using first = new Pool(count, { dedicated: true, concurrency: 1 });
    await using second = new Pool(count, { dedicated: true, concurrency: 1 });
    expect(await Promise.all([first.run(), first.run(), second.run()])).toEqual([1, 2, 1]);
  });
});
