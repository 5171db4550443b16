import { MeterProvider, MetricReader } from '@opentelemetry/sdk-metrics';
import { build } from 'esbuild';
import { Ractor, run, shutdown } from 'manycore';
import { exportMetrics, type Stats, stats } from 'manycore/inspect';
import { afterAll, expect, test } from 'vitest';
import { root, runProgram } from '../support/program.js';
import { answerOf } from './support/helpers.js';

afterAll(shutdown);

test('answers while a worker is stuck, and shows who holds it and who waits', async () => {
  const { workers, ractors }: Stats = await answerOf(`
    (await import('manycore')).configure({ stuckAfter: 100 });
    const gate = new Int32Array(new SharedArrayBuffer(4));
    const hog = Ractor.with({ worker: 1, name: 'hog' }).spawn(function* (gate) {
      Thread.with({ name: 'glue' }).spawn(function* () { Atomics.wait(gate, 0, 0); });
      yield* Ractor.receive();
    }, gate);
    await until(() => stats().workers.some((worker) => worker.running?.thread.name === 'glue' && worker.state === 'stuck'));
    Ractor.with({ worker: 1, name: 'a name that is longer than a cell has room for' }).spawn(() => {});
    answer(stats());
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
  `);
  expect(workers).toMatchObject([
    { id: -1, state: 'busy', ractors: 1 },
    { id: 1, state: 'stuck', ractors: 2, unstarted: 1, running: { ractor: { name: 'hog' } } },
  ]);
  expect(workers[1].busyTime).toBeGreaterThanOrEqual(100);
  expect(ractors).toMatchObject([
    { id: 1, name: 'main', status: 'running', worker: -1 },
    { name: 'hog', status: 'running', worker: 1, gvlOwner: 'worker' },
    { name: 'a name that is longer…', status: 'ready', worker: 1, gvlOwner: null },
  ]);
});

test('counts threads, switches, messages, time and garbage, and forgets a Ractor that has ended', async () => {
  const [during, after]: Stats[] = await answerOf(`
    const ractor = Ractor.with({ worker: 0 }).spawn(function* () {
      for (let i = 0; i < 3; i++) Thread.spawn(function* () { yield* sleep(); });
      for (let i = 0; i < 3000; i++) globalThis.garbage = new Array(5000).fill(i);
      yield* Ractor.receive();
      yield* sleep();
    });
    for (let i = 0; i < 5; i++) ractor.send(i);
    await until(() => {
      const { workers, ractors } = stats();
      return workers[1].gcCount > 0 && ractors[1].queued === 4 && ractors[1].threads === 4;
    });
    await until(() => stats().workers[1].state === 'idle');
    await until(() => stats().workers[1].idleTime > 0 && stats().ractors[1].status === 'waiting');
    const during = stats();
    ractor.kill();
    await ractor.join();
    answer([during, stats()]);
  `);
  expect(during.ractors[1]).toMatchObject({
    status: 'waiting',
    threads: 4,
    messages: 5,
    gvlOwner: null,
    gvlWaiters: 0,
  });
  expect(during.ractors[1].switches).toBeGreaterThanOrEqual(4);
  const [main, worker] = during.workers;
  expect(main.sent).toBeGreaterThanOrEqual(6);
  expect(worker.received).toBeGreaterThanOrEqual(6);
  expect(worker.heapTotal).toBeGreaterThan(worker.heapUsed);
  for (const field of ['switches', 'busyTime', 'idleTime', 'heapUsed', 'gcTime', 'gcLongest'] as const) {
    expect(worker[field], field).toBeGreaterThan(0);
  }
  expect(after.ractors.map((ractor) => ractor.id)).toEqual([1]);
});

test('the idle time of a worker that is held never goes down', async () => {
  const readings: number[] = await answerOf(`
    const { release } = await stick({ worker: 0 });
    answer(Array.from({ length: 500 }, () => stats().workers[1].idleTime));
    await release();
  `);
  expect(readings).toEqual(readings.toSorted((a, b) => a - b));
});

test('shows a native holder of the GVL, and the threads in line', async () => {
  const main = await answerOf(`
    const { blocking, withGvl } = await import('manycore');
    const gate = new Int32Array(new SharedArrayBuffer(4));
    blocking((gate) => withGvl(() => Atomics.wait(gate, 0, 0)), gate);
    await until(() => stats().ractors[0].gvlOwner !== null);
    for (let i = 0; i < 2; i++) Thread.spawn(function* () {});
    answer(stats().ractors[0]);
    Atomics.store(gate, 0, 1);
    Atomics.notify(gate, 0);
  `);
  expect(main).toMatchObject({ gvlOwner: 'native', gvlWaiters: 2 });
});

test('counts a Ractor that an idle worker takes over from a busy one', async () => {
  const steals = await answerOf(`
    // A worker that is known to be stuck would be given nothing to steal.
    (await import('manycore')).configure({ stuckAfter: Infinity });
    await Promise.all([0, 1].map((worker) => Ractor.with({ worker }).spawn(() => {}).join()));
    for (let i = 0; i < 40; i++) Ractor.with({ worker: 0, daemon: true }).spawn(() => Ractor.receive());
    const { release } = await stick({ worker: 1 });
    await Promise.all(Array.from({ length: 20 }, () => Ractor.spawn(() => {}).join()));
    answer(stats().workers.find((worker) => worker.id === 0).steals);
    await release();
  `);
  expect(steals).toBeGreaterThan(0);
});

test('works inside a Ractor', async () => {
  const ids = await answerOf(
    `answer(await Ractor.with({ worker: 1 }).spawn(() => stats().workers.map((w) => w.id)).value());`,
  );
  expect(ids).toEqual([-1, 1]);
});

test('a bundled copy never makes a worker load the program, and the tools that need workers say so', async () => {
  const contents = `
    import { Ractor } from 'manycore';
    import { profileGvl, stats } from 'manycore/inspect';
    console.log('started', await Ractor.spawn(() => 1).value(), stats().workers.length);
    try { profileGvl(); } catch (error) { console.log(error.message); }
  `;
  const { outputFiles } = await build({
    stdin: { contents, resolveDir: root },
    bundle: true,
    platform: 'node',
    format: 'esm',
    write: false,
  });
  const { stdout, stderr } = await runProgram(outputFiles[0].text);
  expect(stdout, stderr).toMatch(/^started 1 2\nprofileGvl.*mark 'manycore' as external.*\n$/);
});

test('exportMetrics reports to the OpenTelemetry SDK until it is stopped', async () => {
  class Reader extends MetricReader {
    protected async onForceFlush(): Promise<void> {}
    protected async onShutdown(): Promise<void> {}
  }
  const reader = new Reader();
  const stop = exportMetrics(new MeterProvider({ readers: [reader] }).getMeter('test'));
  const collect = async () => {
    const { resourceMetrics, errors } = await reader.collect();
    expect(errors).toEqual([]);
    const { metrics } = resourceMetrics.scopeMetrics[0];
    return (name: string, worker: number) =>
      metrics
        .find(({ descriptor }) => descriptor.name === `manycore.${name}`)
        ?.dataPoints.find(({ attributes }) => attributes['manycore.worker'] === String(worker))?.value;
  };
  const ractor = Ractor.spawn(() => Ractor.receive());
  await run(() => {});
  const first = await collect();
  expect(first('ractors', ractor.worker)).toBe(1);
  expect(first('worker.switches', -1)).toBe(stats().workers[0].switches);
  expect(first('heap.used', -1)).toBeGreaterThan(1e6);
  stop();
  await run(() => {});
  expect((await collect())('worker.switches', -1) ?? 0).toBeLessThan(stats().workers[0].switches);
  expect(() => exportMetrics({} as never)).toThrow(/takes an OpenTelemetry Meter/);
});
