import { expect, test } from 'vitest';
import { resultOf, runRegistered } from './support.js';

async function evaluate(body: string, env: Record<string, string> = {}) {
  const main = `import { blocking, Pool, Port, postponedJob, Queue, Ractor, run, sleep, Thread, timeout, type Op } from 'manycore';
    const print = (value: unknown) => console.log(JSON.stringify(value));
    ${body}`;
  return resultOf(await runRegistered({ 'main.ts': main }, { env }));
}

test('a time slice, a kill, a timeout and a raise reach for (;;) {}', async () => {
  const result = await evaluate(`
    const seen: string[] = [];
    function* spin(name: string) { try { seen.push(name); for (;;) {} } finally { seen.push(name + ' ended'); } }
    const [a, b] = ['a', 'b'].map((name) => Thread.spawn(spin, name));
    while (seen.length < 2) await sleep(1);
    a.kill();
    await a.join();
    b.reportOnException = false;
    b.raise(new Error('raised'));
    await b.join().catch((error) => seen.push(error.message));
    await timeout(20, function* () { for (;;) {} }).catch((error) => seen.push(error.name));
    print(seen);`);
  expect(result).toEqual(['a', 'b', 'a ended', 'b ended', 'raised', 'TimeoutError']);
});

test('a postponed job runs while a loop spins', async () => {
  const result = await evaluate(`
    let done = false;
    const job = postponedJob(() => void (done = true));
    const spinner = run(function* () { while (!done); return 'released'; });
    await blocking((job) => job.trigger(), job);
    print(await spinner);`);
  expect(result).toBe('released');
});

test('a slow loop body is asked after every turn, also when a fast loop came before it', async () => {
  const result = await evaluate(
    `const busy = (ms: number) => { for (const end = performance.now() + ms; performance.now() < end; ); };
    let turns = 0;
    let done = false;
    const seen = new Set<number>();
    // It looks wherever it can resume: the safepoint of its own loop stops it too, if the system took the core just then.
    const watcher = run(function* () { while (!done) { seen.add(turns); yield* Thread.pass(); seen.add(turns); } });
    await run(function* () {
      let sum = 0;
      for (let i = 0; i < 1e6; i++) sum += i;
      while (turns < 12) { turns++; busy(6); }
      done = true;
    });
    await watcher;
    print([...seen].filter((turn) => turn > 0 && turn < 12));`,
    { MANYCORE_THREAD_TIMESLICE: '5' },
  );
  expect(result).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11]);
});

test('the loops of a cleanup run to their end, and still take turns', async () => {
  const result = await evaluate(`
    let closed = 0;
    let released = false;
    const close = () => closed++;
    const started = new Queue<void>();
    const thread = Thread.spawn(function* () {
      try { started.push(); yield* sleep(); } finally { for (let i = 0; i < 5000; i++) close(); while (!released); close(); }
    });
    await started.pop();
    thread.kill();
    while (closed < 5000) await sleep(1);
    released = true;
    await thread.join();
    print([closed, thread.status]);`);
  expect(result).toEqual([5001, 'killed']);
});

test('a spinning Ractor, pool call and served method can be stopped', async () => {
  const result = await evaluate(
    `const port = new Port<string>();
    function* spin(port: Port<string>): Op<void> { try { port.send('started'); for (;;) {} } finally { port.send('ended'); } }
    class Spinner { *spin(port: Port<string>) { yield* spin(port); } }
    const seen: string[] = [];
    async function stop(how: () => void) { await port.receive(); how(); seen.push(await port.receive()); }

    const ractor = Ractor.spawn(spin, port);
    await stop(() => ractor.kill());
    await using pool = new Pool(spin);
    const controller = new AbortController();
    pool.with({ signal: controller.signal }).run(port).catch(() => {});
    await stop(() => controller.abort());
    const served = await Ractor.serve(Spinner);
    served.spin(port).catch(() => {});
    await stop(() => Ractor.of(served).kill());
    print(seen);`,
    { MANYCORE_MAX_CPU: '1' },
  );
  expect(result).toEqual(['ended', 'ended', 'ended']);
});

test('busy Ractors starve neither each other nor a ticker', async () => {
  const result = (await evaluate(
    `const counts = new Int32Array(new SharedArrayBuffer(4 * 6));
    const spinners = Array.from(counts, (_, index) =>
      Ractor.with({ worker: index % 2 }).spawn(function* (counts: Int32Array, index: number) {
        for (;;) counts[index]++;
      }, counts, index));
    // The bound is in turns and not in time: how many ticks pass until every spinner has advanced again.
    const ticks = await Ractor.with({ worker: 0 }).spawn(function* (counts: Int32Array) {
      while (counts.includes(0)) yield* sleep(10);
      let ticks = 0;
      for (let round = 0; round < 10; round++) {
        const before = counts.slice();
        do { yield* sleep(10); ticks++; } while (before.some((count, index) => index % 2 === 0 && count === counts[index]));
      }
      return ticks;
    }, counts).value();
    for (const spinner of spinners) spinner.kill();
    for (const spinner of spinners) await spinner.join();
    print({ ticks, statuses: spinners.map((spinner) => spinner.status) });`,
    { MANYCORE_MAX_CPU: '2' },
  )) as { ticks: number; statuses: string[] };
  expect(result.statuses).toEqual(Array(6).fill('killed'));
  expect(result.ticks).toBeLessThanOrEqual(40);
});
