import { describe, expect, test } from 'vitest';
import { noSettings, runForJson } from '../support/json-program.js';

/** The threads that ran six Ractors, none of which ends before `together` of them are running at once. */
async function threadsUsed(together: number, env: Record<string, string>, setUp = ''): Promise<number[]> {
  const ids = await runForJson<number[]>(
    `import { configure, Ractor } from 'manycore';
    configure({ stuckAfter: Infinity });
    ${setUp}
    const arrived = new Int32Array(new SharedArrayBuffer(4));
    const ractors = Array.from({ length: 6 }, () =>
      Ractor.spawn((arrived, together) => {
        Atomics.add(arrived, 0, 1);
        Atomics.notify(arrived, 0);
        for (let count; (count = Atomics.load(arrived, 0)) < together; ) Atomics.wait(arrived, 0, count);
        return process.getBuiltinModule('node:worker_threads').threadId;
      }, arrived, ${together}));
    console.log(JSON.stringify(await Promise.all(ractors.map((ractor) => ractor.value()))));`,
    { env: { ...noSettings, ...env } },
  );
  return [...new Set(ids)];
}

describe('where Ractors run', () => {
  test.each([
    [{ RUBY_MAX_CPU: '1' }, 1, false],
    [{ RUBY_MAX_CPU: '3', RUBY_MN_THREADS: '0' }, 3, false],
    [{ MANYCORE_MAX_CPU: '2', RUBY_MAX_CPU: '1' }, 2, false],
    [{ RUBY_MAX_CPU: '1', RUBY_MN_THREADS: '1' }, 1, true],
    [{ RUBY_MAX_CPU: '2', RUBY_MN_THREADS: '1' }, 2, true],
    [{ RUBY_MAX_CPU: '3', MANYCORE_MN_THREADS: '2' }, 3, true],
    [{ RUBY_MAX_CPU: '1', RUBY_MN_THREADS: '-1' }, 6, false],
  ])('%o: %i threads, the main one among them: %s', async (env, count, onMain) => {
    const threads = await threadsUsed(count, env);
    expect({ count: threads.length, onMain: threads.includes(0) }).toEqual({ count, onMain });
  });

  test('configure() overrides the environment', async () => {
    const env = { MANYCORE_MN_THREADS: '-1', MANYCORE_MAX_CPU: '4' };
    expect(await threadsUsed(1, env, 'configure({ mnThreads: 1, maxCpu: 1 });')).toEqual([0]);
  });
});

describe('when they run', () => {
  /** How often the turn changed between two that each stay busy for 150 ms, passing safepoints. */
  const turnsTaken = (spawner: 'Thread' | 'Ractor', env: Record<string, string>) =>
    runForJson<number>(
      `import { Queue, Ractor, Thread } from 'manycore';
      console.log(await Ractor.spawn(function* () {
        const state = new Int32Array(new SharedArrayBuffer(8));
        const both = [1, 2].map((me) => ${spawner}.spawn(function* (state, me) {
          const queue = new Queue();
          for (const end = performance.now() + 150; performance.now() < end; yield* queue.pop()) {
            queue.push(me);
            if (Atomics.exchange(state, 0, me) !== me) state[1]++;
          }
        }, state, me));
        for (const each of both) yield* each.join();
        return state[1];
      }).value());`,
      { env: { ...noSettings, RUBY_MAX_CPU: '1', ...env } },
    );

  test.each(['Thread', 'Ractor'] as const)('the timeslice decides how often each %s has a turn', async (spawner) => {
    expect(await turnsTaken(spawner, { RUBY_THREAD_TIMESLICE: '60000' })).toBe(2);
    expect(await turnsTaken(spawner, { MANYCORE_THREAD_TIMESLICE: '1' })).toBeGreaterThan(3);
  });
});
