import fc from 'fast-check';
import { type GvlProfile, profileGvl, type WaitSummary } from 'manycore/inspect';
import { describe, expect, test } from 'vitest';
import { advise } from '#inspect/profile/advice';
import { Histogram, summarize } from '#inspect/profile/histogram';
import { scheduler } from '#runtime/core/state';
import { answerOf, lineOf, ODD_NAME } from './support/helpers.js';

const byName = <T extends { name?: string }>(entries: T[], name: string): T => entries.find((e) => e.name === name)!;

describe('known contention', () => {
  test('a thread that holds the GVL is named, with the frames and the time of the one that waited', async () => {
    const source = `
      let profiler;
      const queue = new Queue();
      const victim = Thread.with({ name: 'victim' }).spawn(function* starve() {
        yield* queue.pop(); // here
        return performance.now();
      });
      await until(() => queue.numWaiting === 1);
      const hog = Thread.with({ name: ODD_NAME }).spawn(function* () {
        // Only now, so that however the system delays their starts, there is just one wait.
        profiler = profileGvl({ threshold: 60 });
        const before = performance.now();
        queue.push(1);
        const after = performance.now();
        burn(80);
        return [before, after, performance.now()];
      });
      const [[before, after, hogEnd], resumed] = [await hog.value(), await victim.value()];
      const profile = await profiler.stop();
      answer({ profile, least: hogEnd - after, most: resumed - before, text: String(profile) });
    `;
    const { profile, least, most, text } = await answerOf(source);
    const { threads, slowWaits, advice } = profile as GvlProfile;
    const victim = byName(threads, 'victim');
    expect(victim.count).toBe(1);
    expect(victim.max).toBeGreaterThanOrEqual(least);
    expect(victim.max).toBeLessThanOrEqual(most);
    expect(victim.forGvl).toBeGreaterThanOrEqual(least);
    expect(victim.forGvl + victim.forWorker).toBeCloseTo(victim.total);
    expect(byName(threads, ODD_NAME).running).toBeGreaterThanOrEqual(80);
    expect(slowWaits.find((wait) => wait.duration === victim.max)).toMatchObject({
      thread: { name: 'victim' },
      ractor: { id: 1 },
      frames: [{ name: 'starve', line: lineOf(source, '// here') }],
      heldBy: { kind: 'thread', thread: { name: ODD_NAME }, unbroken: true },
    });
    expect(advice).toMatch(/held the GVL for .* without a safepoint.*blocking\(\)/);
    expect(text.split('\n').at(-1)).toBe(`Advice: ${advice}`);
    for (const character of ['\x1b', '\u2028', '\u202e']) expect(text).not.toContain(character);
  });

  test('a sleep that ends while another thread runs waits from its end', async () => {
    const { threads }: GvlProfile = await answerOf(`
      const profiler = profileGvl();
      const sleeper = Thread.with({ name: 'sleeper' }).spawn(function* () {
        Thread.spawn(() => burn(120));
        yield* sleep(20);
      });
      await sleeper.join();
      answer(await profiler.stop());
    `);
    expect(byName(threads, 'sleeper').max).toBeGreaterThanOrEqual(99);
    expect(byName(threads, 'sleeper').forGvl).toBeGreaterThanOrEqual(99);
  });

  test('Ractors that share a worker wait for the worker, even before they start', async () => {
    const { ractors, slowWaits, workers }: GvlProfile = await answerOf(`
      await Ractor.with({ worker: 1 }).spawn(() => {}).join();
      const profiler = profileGvl();
      const { release } = await stick({ worker: 1, name: 'hog' });
      const late = Ractor.with({ worker: 1, name: 'late' }).spawn(() => {});
      await sleep(100);
      await release();
      await late.join();
      answer(await profiler.stop());
    `);
    expect(byName(ractors, 'late')).toMatchObject({ worker: 1, forGvl: 0 });
    expect(byName(ractors, 'late').forWorker).toBeGreaterThanOrEqual(99);
    expect(slowWaits.find((wait) => wait.ractor.name === 'late')?.heldBy).toMatchObject({ ractor: { name: 'hog' } });
    expect(workers[0].id).toBe(1);
  });

  test.each(['function* () { yield* Ractor.receive(); }', 'async () => { await Ractor.receive(); }'])(
    'a message to a busy worker waits from when it was sent: %s',
    async (body) => {
      const { ractors }: GvlProfile = await answerOf(`
      const profiler = profileGvl();
      const receiver = Ractor.with({ worker: 1, name: 'receiver' }).spawn(${body});
      await until(() => stats().ractors[1].switches > 0);
      const { release } = await stick({ worker: 1 });
      receiver.send('early');
      await sleep(100);
      await release();
      await receiver.join();
      answer(await profiler.stop());
    `);
      expect(byName(ractors, 'receiver').forWorker).toBeGreaterThanOrEqual(99);
    },
  );

  test('a long run without a safepoint is named even if no thread is seen to wait', async () => {
    const { longestRun }: GvlProfile = await answerOf(`
      const profiler = profileGvl();
      await run(() => burn(60), { name: 'hog' });
      answer(await profiler.stop());
    `);
    expect(longestRun?.thread.name).toBe('hog');
    expect(longestRun?.duration).toBeGreaterThanOrEqual(60);
  });

  test('a native thread in withGvl() is named', async () => {
    const { slowWaits }: GvlProfile = await answerOf(`
      const { blocking, withGvl } = await import('manycore');
      const gate = new Int32Array(new SharedArrayBuffer(8));
      const holding = blocking((gate) => withGvl(() => (Atomics.store(gate, 1, 1), Atomics.wait(gate, 0, 0))), gate);
      await until(() => Atomics.load(gate, 1) === 1);
      const profiler = profileGvl();
      const thread = Thread.spawn(function* () {});
      await sleep(30);
      Atomics.store(gate, 0, 1);
      Atomics.notify(gate, 0);
      await Promise.all([holding, thread.join()]);
      answer(await profiler.stop());
    `);
    expect(slowWaits).toMatchObject([{ heldBy: { kind: 'native' }, forGvl: slowWaits[0].duration }]);
  });
});

describe('every worker', () => {
  const NAPPERS = `
    const nap = (name, options) => Ractor.with({ name, ...options }).spawn(function* () { yield* sleep(2); }).join();
  `;

  test.each(['0', '1', '-1'])('counts, also one that has ended by the stop (mnThreads %s)', async (mode) => {
    const { ractors, missing }: GvlProfile = await answerOf(
      `${NAPPERS}
      const profiler = profileGvl();
      await Promise.all([nap('a'), nap('b'), nap('dedicated', { dedicated: true })]);
      await until(() => !stats().workers.some((worker) => worker.dedicated));
      await shutdown();
      await nap('after shutdown');
      answer(await profiler.stop());`,
      { MANYCORE_MN_THREADS: mode },
    );
    expect(missing).toEqual([]);
    for (const name of ['a', 'b', 'dedicated', 'after shutdown']) expect(byName(ractors, name).count).toBe(2);
  });

  test('is reached from a Ractor too', async () => {
    const names = await answerOf(`
      const owner = Ractor.with({ worker: 0 }).spawn(async () => {
        const profiler = profileGvl();
        await Ractor.with({ worker: 1, name: 'other' }).spawn(function* () { yield* sleep(2); }).join();
        return (await profiler.stop()).ractors.map((ractor) => ractor.name);
      });
      answer(await owner.value());
    `);
    expect(names).toContain('other');
  });

  test('but one that is stuck, which is reported', async () => {
    const { missing, advice } = await answerOf(`
      const profiler = profileGvl();
      const { release } = await stick({ worker: 1 });
      answer(await profiler.stop());
      await release();
    `);
    expect(missing).toEqual([1]);
    expect(advice).toContain('worker 1');
  });
});

test('keeps the totals of any number of threads, and the worst of them', async () => {
  const { waits, threads, slowWaits, slowWaitCount }: GvlProfile = await answerOf(`
    const profiler = profileGvl({ threshold: 0 });
    await Promise.all(Array.from({ length: 5000 }, () => Thread.spawn(function* () {}).join()));
    answer(await profiler.stop());
  `);
  expect([waits.count, slowWaitCount, threads.length, slowWaits.length]).toEqual([5000, 5000, 1000, 100]);
  expect([threads[0].total, slowWaits[0].duration]).toEqual([waits.max, waits.max]);
});

test('profiles can overlap, stop twice, and leave nothing attached', async () => {
  const [first, second] = [profileGvl(), profileGvl()];
  expect(await first.stop()).toBe(await first.stop());
  expect(scheduler.observer).not.toBeNull();
  expect((await second.stop()).advice).toMatch(/No thread ran/);
  expect(scheduler.observer).toBeNull();
  expect(() => profileGvl({ threshold: -1 })).toThrow(RangeError);
  expect(() => profileGvl({ treshold: 1 } as never)).toThrow(/no option "treshold"/);
});

test('percentiles are within 2% of the exact ones', () => {
  const times = fc.array(fc.double({ min: 0.001, max: 1e6, noNaN: true }), {
    minLength: 1,
    maxLength: 600,
    size: 'max',
  });
  const property = fc.property(times, (values) => {
    const halves = [new Histogram(), new Histogram()];
    values.forEach((ms, index) => halves[index % 2].add(ms));
    const summary = summarize(halves.map((half) => half.toData()));
    const sorted = values.toSorted((a, b) => a - b);
    expect([summary.count, summary.max]).toEqual([values.length, sorted.at(-1)]);
    for (const percent of [50, 90, 99] as const) {
      const exact = sorted[Math.ceil((values.length * percent) / 100) - 1];
      expect(Math.abs(summary[`p${percent}`] / exact - 1)).toBeLessThan(0.02);
    }
  });
  fc.assert(property, { seed: 3, numRuns: 200 });
});

describe('advice', () => {
  const summary = (forGvl: number, forWorker: number, running = 1000): WaitSummary => {
    return { count: 100, total: forGvl + forWorker, p50: 1, p90: 2, p99: 3, max: 4, forGvl, forWorker, running };
  };
  const adviceOn = (
    waits: WaitSummary,
    running: number[],
    maxCpu: number,
    cpus: number,
    longestRun?: GvlProfile['longestRun'],
  ): string => {
    const workers = running.map((ms, id) => ({ id, ...(id === 0 ? waits : summary(0, 0)), running: ms }));
    const ractors = [{ id: 2, name: 'busy', worker: 0, ...waits }];
    const rest = { threads: [], slowWaits: [], slowWaitCount: 0, longestRun, missing: [] };
    return advise({ duration: 1000, threshold: 10, waits, workers, ractors, ...rest }, { maxCpu, cpus });
  };

  test.each([
    [/hardly wait/, summary(5, 5), [1000], 2, 2],
    [/Ractor #2 "busy" waited 3 s for the GVL.*over 4 Ractors/, summary(3000, 10), [1000], 4, 4],
    [/raise maxCpu from 2 to 8/, summary(10, 3000), [1000, 900], 2, 8],
    [/worker 0 while other workers had room/, summary(10, 3000), [1000, 20], 2, 2],
    [/all 2 CPUs were busy/, summary(10, 3000), [1000, 900], 2, 2],
  ])('%s', (expected, ...figures) => {
    expect(adviceOn(...figures)).toMatch(expected);
  });

  test('warns of a long run beside short waits', () => {
    const run = { thread: { id: 3 }, ractor: { id: 2 }, worker: 0, duration: 200 };
    expect(adviceOn(summary(5, 5), [1000], 2, 2, run)).toMatch(/but Thread #3 of Ractor #2 ran 200 ms without/);
  });
});
