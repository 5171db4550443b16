// Plain and async bodies in the profile, the trace and the metrics. Times have only lower bounds, since the system may
// pause any thread, unless they are compared with what the program itself has measured.
import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { Pool, run, Thread } from 'manycore';
import { addThreadHook, exportMetrics, type GvlProfile } from 'manycore/inspect';
import { beforeAll, describe, expect, test } from 'vitest';
import { CallTable } from '#inspect/profile/call-table';
import { advise } from '#inspect/profile/advice';
import { scheduler } from '#runtime/core/state';
import { answerOf } from './support/helpers.js';
import type { Event } from './support/traces.js';

const callsOf = ({ calls }: GvlProfile, name: string) => calls.find((entry) => entry.name === name)!;

function expectNoOverlap(events: Event[]): void {
  const ends = new Map<string, number>();
  const overlapping = events.filter(({ ph, cat, pid, tid, ts, dur }) => {
    if (ph !== 'X' || cat === 'gc') return false;
    const lastEnd = ends.get(`${pid} ${tid}`) ?? 0;
    ends.set(`${pid} ${tid}`, Math.round((ts + dur) * 1000));
    return Math.round(ts * 1000) < lastEnd;
  });
  expect(overlapping).toEqual([]);
}

/** Each method burns 30 ms in another kind of place, and gives how long that really took. */
const PLACES = {
  plain: 'plain() { return this.burn(); }',
  generator: '*generator() { yield* sleep(1); return this.burn(); }',
  afterNull: 'async afterNull() { await null; return this.burn(); }',
  afterSleep: 'async afterSleep() { await sleep(1); return this.burn(); }',
  afterFile: `async afterFile() { await (await import('node:fs/promises')).stat('.'); return this.burn(); }`,
  inTimer: 'inTimer() { return new Promise((done) => setTimeout(() => done(this.burn()), 1)); }',
  inTick: 'inTick() { return new Promise((done) => process.nextTick(() => done(this.burn()))); }',
  inTimeout: 'async inTimeout() { await null; return timeout(60_000, async () => (await null, this.burn())); }',
};

describe('served methods that take turns on one worker', () => {
  let profile: GvlProfile;
  let events: Event[];
  let burnt: Record<string, number>;
  let text: string;

  beforeAll(async () => {
    ({ profile, events, burnt, text } = await answerOf(`
      const served = await Ractor.with({ name: 'own name' }).serve(class Places {
        burn() { const start = performance.now(); while (performance.now() < start + 30); return performance.now() - start; }
        ${Object.values(PLACES).join('\n')}
        async idle() { await new Promise((done) => setTimeout(done, 60)); await sleep(60); }
        late(done) { setTimeout(() => (this.burn(), done.send(0)), 1); }
        async many() { for (let i = 0; i < 20000; i++) await null; }
        fail() { throw new Error('no'); }
      });
      const [profiler, trace, burnt] = [profileGvl(), startTrace('trace.json'), {}];
      const idle = served.idle();
      await Promise.all(${JSON.stringify(Object.keys(PLACES))}.map(async (name) => (burnt[name] = await served[name]())));
      const done = new Port();
      await Promise.all([idle, served.late(done), done.receive(), served.many(), served.fail().catch(() => {})]);
      const [profile] = await Promise.all([profiler.stop(), trace.stop()]);
      answer({ profile, burnt, text: String(profile), events: JSON.parse(fs.readFileSync('trace.json', 'utf8')) });
    `));
  });

  test.each(Object.keys(PLACES))('the time of %s is its own', (method) => {
    const { kind, count, failed, running, elapsed } = callsOf(profile, `Places.${method}`);
    expect([kind, count, failed]).toEqual(['method', 1, 0]);
    expect(running.total).toBeGreaterThanOrEqual(burnt[method]);
    expect(elapsed.total).toBeGreaterThanOrEqual(running.total - 0.01);
    const slices = events.filter(({ cat, name }) => cat === 'run' && name.startsWith(`Places.${method}: `));
    expect(Math.max(...slices.map(({ dur }) => dur / 1000))).toBeGreaterThanOrEqual(burnt[method] - 0.01);
  });

  test('no time counts twice, and awaiting is not running', () => {
    const { running, worker } = profile.ractors.find(({ name }) => name === 'own name')!;
    expect(running).toBeGreaterThanOrEqual(Object.values(burnt).reduce((sum, ms) => sum + ms, 30));
    expect(profile.workers.find(({ id }) => id === worker)!.running).toBeLessThanOrEqual(profile.duration + 50);
    const idle = callsOf(profile, 'Places.idle');
    expect(idle.elapsed.total - idle.running.total).toBeGreaterThanOrEqual(100);
  });

  test('a callback that outlives its call still counts under its name', () => {
    expect(callsOf(profile, 'Places.late').running.total).toBeGreaterThanOrEqual(30);
  });

  test('the table names them, and counts failures', () => {
    expect(text).toMatch(/^calls of +calls +failed +queued .* running .* elapsed/m);
    expect(text).toMatch(/^Places\.fail +1 +1 /m);
  });

  test('the trace joins a run of awaits, and its slices never overlap', () => {
    expect(events.filter(({ name }) => name.startsWith('Places.many: ')).length).toBeLessThan(2000);
    expectNoOverlap(events);
  });
});

test("a pool's calls count once each under its name, with their time in any queue", async () => {
  const profile: GvlProfile = await answerOf(`
    const { Pool, move } = await import('manycore');
    const work = async (ms) => { await null; for (const end = performance.now() + ms; performance.now() < end; ); };
    const profiler = profileGvl();
    // Calls are sent ahead, and the short ones are taken back from behind the long one.
    const two = new Pool(work, { concurrency: 2 });
    await Promise.all([100, ...Array(20).fill(1)].map((ms) => two.run(ms)));
    // Those with moved parts wait in the caller instead.
    const one = new Pool(async function moved() { await sleep(30); }, { concurrency: 1 });
    await Promise.all([0, 1, 2].map(() => one.run(move(new ArrayBuffer(1 << 20)))));
    answer(await profiler.stop());
  `);
  expect(callsOf(profile, 'work')).toMatchObject({ kind: 'pool', count: 21, failed: 0 });
  expect(callsOf(profile, 'work').running.total).toBeGreaterThanOrEqual(120);
  expect(profile.waits.running).toBeGreaterThanOrEqual(120);
  expect(callsOf(profile, 'moved').queued.max).toBeGreaterThanOrEqual(58);
  expect(callsOf(profile, 'moved').queued.max).toBeLessThan(profile.duration);
});

test('a seeded mix of awaits, generators and callbacks loses no time, and no slices overlap', async () => {
  const { burnt, profile, events } = await answerOf(`
    const { all, Pool } = await import('manycore');
    const pool = new Pool(async function mix(seed) {
      const below = (limit) => (seed = (seed * 48271) % 2147483647) % limit;
      let burnt = 0;
      const burn = () => {
        const [start, ms] = [performance.now(), below(4) / 3];
        while (performance.now() < start + ms);
        burnt += performance.now() - start;
      };
      const steps = [
        () => sleep(below(3)),
        () => new Promise((done) => setImmediate(() => done(burn()))),
        () => timeout(60_000, function* () { for (let i = 0; i < 4; i++) (burn(), yield* sleep(0)); }),
        () => all([async () => (await null, burn()), function* () { burn(); yield* Thread.pass(); burn(); }]),
        () => Thread.spawn(async () => sleep(1)).join(),
        () => timeout(1, sleep(50)).catch(() => {}),
        () => Promise.all([sleep(1).then(burn), sleep(1).then(burn)]),
      ];
      for (let i = 0; i < 6; i++) (await steps[below(steps.length)](), burn());
      return burnt;
    }, { concurrency: 6 });
    const calls = (count) => Promise.all(Array.from({ length: count }, (_, i) => pool.run(7919 * i + 1)));
    await calls(6);
    // These tools are attached among running calls, and take the frames of every wait.
    const inFlight = calls(20);
    await sleep(5);
    const [trace, other] = [startTrace('trace.json'), profileGvl({ threshold: 0 })];
    await inFlight;
    const profiler = profileGvl();
    const burnt = (await calls(100)).reduce((sum, ms) => sum + ms);
    const [profile] = await Promise.all([profiler.stop(), other.stop(), trace.stop()]);
    answer({ burnt, profile, events: JSON.parse(fs.readFileSync('trace.json', 'utf8')) });
  `);
  expect(callsOf(profile, 'mix').count).toBe(100);
  expect(callsOf(profile, 'mix').running.total).toBeGreaterThanOrEqual(burnt);
  expectNoOverlap(events);
});

test('async code that holds the worker is named as the cause of a wait', async () => {
  const { slowWaits, longestRun }: GvlProfile = await answerOf(`
    const profiler = profileGvl({ threshold: 50 });
    const victim = Thread.with({ name: 'victim' }).spawn(function* () {
      Thread.with({ name: 'hog' }).spawn(async () => (await null, burn(120)));
      yield* sleep(20);
    });
    await victim.join();
    answer(await profiler.stop());
  `);
  expect(slowWaits.find(({ thread }) => thread.name === 'victim')?.heldBy).toMatchObject({ thread: { name: 'hog' } });
  expect(longestRun?.thread.name).toBe('hog');
});

test('exportMetrics with byName has series for each pool, and leaves nothing attached', async () => {
  class Reader extends MetricReader {
    protected async onForceFlush(): Promise<void> {}
    protected async onShutdown(): Promise<void> {}
  }
  const reader = new Reader();
  const meter = new MeterProvider({ readers: [reader] }).getMeter('test');
  const stop = exportMetrics(meter, { byName: true });
  await using pool = new Pool(
    async function resize(ms: number) {
      await Promise.resolve();
      for (const end = performance.now() + ms; performance.now() < end;);
      if (ms === 0) throw new Error('no');
    },
    { concurrency: 1 },
  );
  await Promise.allSettled([20, 20, 0].map((ms) => pool.run(ms)));
  const { resourceMetrics, errors } = await reader.collect();
  const read = (name: string, quantile?: string) =>
    resourceMetrics.scopeMetrics[0].metrics
      .find(({ descriptor }) => descriptor.name === `manycore.calls.${name}`)
      ?.dataPoints.find(
        ({ attributes }) => attributes['manycore.pool'] === 'resize' && attributes.quantile === quantile,
      )?.value;
  expect([errors, read('count'), read('failed')]).toEqual([[], 3, 1]);
  expect(read('running_time')).toBeGreaterThanOrEqual(0.04);
  expect(read('queued_time')).toBeGreaterThanOrEqual(0.05);
  expect(read('running', '0.5')).toBeGreaterThanOrEqual(0.0196);
  expect(read('queued', '1')).toBeGreaterThanOrEqual(0.035);
  stop();
  stop();
  expect(scheduler.observer).toBeNull();
  expect(() => exportMetrics(meter, { byName: 'yes' } as never)).toThrow(/true or false/);
  expect(() => exportMetrics(meter, { byname: true } as never)).toThrow(/no option "byname"/);
});

test('names beyond the table count together', () => {
  const memory = CallTable.allocate();
  for (const table of [new CallTable(memory), new CallTable(memory)]) {
    for (let i = 0; i < 1005; i++) {
      table.addCall(table.rowOf({ kind: 'pool', name: `p${i}` }), { failed: false, queued: 1, running: 2, elapsed: 3 });
    }
  }
  const calls = new CallTable(memory).read();
  expect(calls).toHaveLength(1001);
  expect(calls.find(({ name }) => name === '(others)')).toMatchObject({ count: 10, queued: { total: 10, max: 1 } });
  expect(calls.find(({ name }) => name === 'p999')).toMatchObject({ count: 2, elapsed: { total: 6 } });
});

test.each([
  [/pool resize were queued for 9 s.*raise its concurrency/, 500, 2],
  [/raise maxCpu from 2 to 8/, 1900, 8],
  [/all 2 CPUs were busy/, 1900, 2],
])('the advice on a long queue: %s', (expected, running, cpus) => {
  const of = (total: number) => ({ count: 10, total, p50: 1, p90: 1, p99: 1, max: 1 });
  const times = { queued: of(9000), running: of(running), elapsed: of(2000) };
  const calls = [{ kind: 'pool', name: 'resize', count: 10, failed: 0, ...times }];
  const waits = { ...of(5), forGvl: 0, forWorker: 5, running };
  const rest = {
    workers: [],
    ractors: [],
    threads: [],
    slowWaits: [],
    slowWaitCount: 0,
    longestRun: undefined,
    missing: [],
  };
  expect(advise({ duration: 1000, threshold: 10, waits, calls, ...rest }, { maxCpu: 2, cpus })).toMatch(expected);
});

test('a hundred thousand hooks come and go, and cost the events of other threads nothing', async () => {
  const other = Thread.spawn(function* () {});
  await other.join();
  let calls = 0;
  const removers = Array.from({ length: 100_000 }, () => addThreadHook('ready', () => calls++, { target: other }));
  await Promise.all(Array.from({ length: 2000 }, () => run(function* () {})));
  expect(removers.every((remove) => remove())).toBe(true);
  expect([calls, scheduler.observer]).toEqual([0, null]);
});

test('the loads of pool.ready() are no calls', async () => {
  const calls = await answerOf(`
    const { Pool } = await import('manycore');
    const profiler = profileGvl();
    const pool = new Pool(function double(n) { return 2 * n; });
    await pool.ready();
    for (const n of [1, 2, 3]) await pool.run(n);
    await pool.ready();
    answer((await profiler.stop()).calls);`);
  expect(calls).toMatchObject([{ name: 'double', count: 3 }]);
});
