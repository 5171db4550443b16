import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startTrace } from 'manycore/inspect';
import { beforeAll, describe, expect, test } from 'vitest';
import { scheduler } from '#runtime/core/state';
import { runCommand, withFiles } from '../support/program.js';
import { ODD_NAME, withPrelude } from './support/helpers.js';
import { BUSY_PROGRAM, type Event, parseTrace } from './support/traces.js';

/** Runs a program that writes trace.json, after the shell has run `setUp`. */
function traceOf(source: string, setUp = ':') {
  return withFiles({ 'main.mjs': withPrelude(source) }, async (cwd) => {
    const command = `${setUp}; exec "$0" main.mjs`;
    const finished = await runCommand('sh', ['-c', command, process.execPath], { cwd, env: { MANYCORE_MAX_CPU: '2' } });
    const bytes = readFileSync(join(cwd, 'trace.json'));
    return { ...finished, bytes, whole: (): Event[] => JSON.parse(String(bytes)) };
  });
}

const laneNames = (events: Event[]) => events.filter((e) => e.name === 'thread_name').map((e) => e.args.name as string);
const onLane = (events: Event[], { pid, tid }: Event) => events.filter((e) => e.pid === pid && e.tid === tid);
const CHURN = `await run(function* () { for (let i = 0; i < 3000; i++) yield* Thread.spawn(function* () {}).join(); });`;

describe('a finished trace', () => {
  let events: Event[];
  beforeAll(async () => {
    events = (await traceOf(BUSY_PROGRAM)).whole();
  });

  test('is JSON, from its version to its count of dropped events', () => {
    expect(events[0]).toMatchObject({ name: 'manycore_trace', ph: 'M', args: { version: 1 } });
    expect(events.at(-1)).toMatchObject({ name: 'manycore_end', args: { dropped: 0 } });
  });

  test('has a lane for each worker and each thread, named with its Ractor', () => {
    const names = laneNames(events);
    expect(names).toEqual(expect.arrayContaining(['main thread', 'worker 0', 'worker 1']));
    expect(names.some((name) => /^Thread #\d+.* of Ractor #\d+ "asker"$/.test(name))).toBe(true);
    expect(names.some((name) => name.endsWith(`"${ODD_NAME}"`))).toBe(true);
    for (const slice of events.filter((event) => event.ph === 'X'))
      expect(laneNames(onLane(events, slice))).not.toEqual([]);
  });

  test('has no overlapping slices on a lane, which Perfetto would drop', () => {
    const ends = new Map<string, number>();
    for (const { pid, tid, ts, dur } of events.filter((event) => event.ph === 'X' && event.cat !== 'gc')) {
      expect(Math.round(ts * 1000)).toBeGreaterThanOrEqual(ends.get(`${pid} ${tid}`) ?? 0);
      ends.set(`${pid} ${tid}`, Math.round((ts + dur) * 1000));
    }
  });

  test('has an arrow for each message, from a slice on one worker to a slice on another', () => {
    const starts = events.filter((event) => event.ph === 's' && event.name === 'message');
    expect(starts).toHaveLength(10);
    for (const start of starts) {
      const [end, ...others] = events.filter((event) => event.ph === 'f' && event.id === start.id);
      expect(others).toEqual([]);
      expect(end.pid).not.toBe(start.pid);
      for (const point of [start, end])
        expect(onLane(events, point).some((e) => e.ph === 'X' && e.ts === point.ts)).toBe(true);
    }
  });

  test('has the pauses of the garbage collector, what threads were blocked on, and the frames of long waits', () => {
    expect(events.some((event) => event.cat === 'gc' && event.pid !== 1 && event.dur > 0)).toBe(true);
    expect(events.some((event) => event.cat === 'blocked' && /Queue/.test(event.name))).toBe(true);
    const wait = events.findLast((event) => event.args?.frames?.[0]?.startsWith('starve ('));
    expect(wait).toMatchObject({ name: 'waiting for the GVL', args: { heldBy: expect.stringContaining('"hog"') } });
    expect(wait?.dur).toBeGreaterThanOrEqual(40_000);
  });
});

test("a pool's call and its result have arrows of their own names", async () => {
  const { whole } = await traceOf(`
    const trace = startTrace('trace.json');
    const pool = new (await import('manycore')).Pool((n) => n + 1, { concurrency: 1 });
    await pool.run(1);
    await trace.stop();`);
  const arrows = whole().filter((event) => event.ph === 's' && event.name !== 'spawn');
  expect(arrows.map(({ name }) => name).sort()).toEqual(['pool call', 'pool result']);
});

test('a message between Ractors of one worker gets an arrow too', async () => {
  const { whole } = await traceOf(`
    startTrace('trace.json');
    await Ractor.with({ worker: 0 }).spawn(function* () {
      const peer = Ractor.with({ worker: 0 }).spawn(function* (parent) { parent.send(1); }, Ractor.current);
      yield* Ractor.receive();
    }).join();
  `);
  const [start, end] = whole().filter((event) => event.name === 'message');
  expect([start.ph, end.ph, end.id, end.pid]).toEqual(['s', 'f', start.id, start.pid]);
});

describe('the end of the process', () => {
  const NAP = `await Ractor.with({ name: 'napper' }).spawn(function* () { yield* sleep(1); }).join();`;

  test.each([
    ['by itself', '', 0],
    ['by process.exit()', 'process.exit(3);', 3],
    ['by an uncaught error', `throw new Error('crash');`, 1],
  ])('%s finishes the trace', async (_, ending, expected) => {
    const { code, whole } = await traceOf(`startTrace('trace.json'); ${NAP} ${ending}`);
    expect(code).toBe(expected);
    expect(laneNames(whole()).join()).toContain('"napper"');
  });

  test('hears from a worker that is calling native code', async () => {
    const { whole } = await traceOf(`
      startTrace('trace.json');
      const busy = new Port();
      Ractor.with({ name: 'mapper' }).spawn(async (busy) => {
        const { IOBuffer } = await import('manycore/io');
        for (busy.send(null); ; await sleep(0)) for (let i = 0; i < 200; i++) new IOBuffer(1, IOBuffer.MAPPED).free();
      }, busy);
      await busy.receive();
      process.exit();`);
    expect(laneNames(whole()).join()).toContain('"mapper"');
    expect(laneNames(whole())).not.toContain('did not answer');
  });

  test('finishes a trace that a Ractor started', async () => {
    const { whole } = await traceOf(`await Ractor.spawn(() => void startTrace('trace.json')).join(); ${NAP}`);
    expect(laneNames(whole()).join()).toContain('"napper"');
  });

  test('by SIGKILL leaves what was streamed, which still opens', async () => {
    const { signal, bytes } = await traceOf(`
      startTrace('trace.json'); ${NAP}
      await until(() => fs.readFileSync('trace.json', 'utf8').includes('napper'));
      process.kill(process.pid, 'SIGKILL');
    `);
    expect(signal).toBe('SIGKILL');
    expect(laneNames(parseTrace(bytes)).join()).toContain('"napper"');
  });
});

test("a stuck worker's events are kept, and it writes nothing once the trace is closed", async () => {
  const { whole } = await traceOf(`
    const trace = startTrace('trace.json');
    const { release } = await stick({ name: 'glue' });
    await trace.stop();
    await release();
  `);
  expect(whole().some((event) => event.cat === 'run' && event.name.endsWith('"glue"'))).toBe(true);
  expect(whole().filter((event) => event.cat === 'stuck')).toMatchObject([{ name: expect.stringContaining('"glue"') }]);
});

test('events past maxBytes are dropped and counted', async () => {
  const { whole, bytes } = await traceOf(`startTrace('trace.json', { maxBytes: 300_000 }); ${CHURN}`);
  const events = whole();
  expect(bytes.length).toBeLessThan(301_000);
  expect(events.length).toBeGreaterThan(1000);
  // A thread has at least its name, a wait, and a run on two lanes.
  expect(events.length + events.at(-1)!.args.dropped!).toBeGreaterThan(3000 * 4);
});

test('a failing disk does not disturb the program, and stop() says what was lost', async () => {
  const { code, stdout, bytes } = await traceOf(
    `const trace = startTrace('trace.json'); ${CHURN} await trace.stop().catch((error) => console.log(error.message));`,
    'ulimit -f 100',
  );
  expect(code).toBe(0);
  expect(stdout).toMatch(/failed with EFBIG: \d{4,} events were dropped/);
  expect(parseTrace(bytes).length).toBeGreaterThan(100);
});

test('bad arguments are refused, and attach nothing', () => {
  expect(() => startTrace(undefined as never)).toThrow(/path of the file/);
  expect(() => startTrace('/no/such/folder/trace.json')).toThrow(/ENOENT/);
  expect(() => startTrace('trace.json', { maxBytes: 0 })).toThrow(RangeError);
  expect(scheduler.observer).toBeNull();
});
