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
  /**
   * Two take turns, passing safepoints, for as long as `condition` holds. Gives how many turns they had, and how many
   * came round again within 10 ms, which the default timeslice does not allow.
   */
  const turnsWhile = (condition: string, spawner: 'Thread' | 'Ractor', env: Record<string, string>) =>
    runForJson<{ turns: number; short: number }>(
      `import { Queue, Ractor, Thread } from 'manycore';
      console.log(JSON.stringify(await Ractor.spawn(function* () {
        const state = new Int32Array(new SharedArrayBuffer(12));
        const both = [1, 2].map((me) => ${spawner}.spawn(function* (state, me) {
          const queue = new Queue();
          const start = performance.now();
          for (let turnStart = -Infinity; ; yield* queue.push(me).pop()) {
            const [time, short] = [performance.now(), state[2]];
            if (Atomics.exchange(state, 0, me) !== me) {
              state[1]++;
              if (time - turnStart < 10) state[2]++;
              turnStart = time;
            }
            if (!(${condition})) break;
          }
        }, state, me));
        for (const each of both) yield* each.join();
        return { turns: state[1], short: state[2] };
      }).value()));`,
      { env: { ...noSettings, RUBY_MAX_CPU: '1', ...env } },
    );

  test.each(['Thread', 'Ractor'] as const)('the timeslice decides how often each %s has a turn', async (spawner) => {
    const long = { RUBY_THREAD_TIMESLICE: '60000' };
    const { turns } = await turnsWhile('time < start + 150', spawner, long);
    // A Ractor's first turn may be cut short, to start the one that was spawned with it.
    expect(turns).toBeOneOf(spawner === 'Thread' ? [2] : [2, 3]);
    // A busy machine lengthens some turns, so these go on until enough were short.
    const { short } = await turnsWhile('short < 5 && time < start + 20000', spawner, {
      MANYCORE_THREAD_TIMESLICE: '1',
    });
    expect(short).toBeGreaterThanOrEqual(5);
  });
});
