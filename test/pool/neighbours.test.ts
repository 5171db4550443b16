// Long plain calls, and the Ractors and other calls that share workers with them.
import { configure, Pool, shutdown } from 'manycore';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { liveWorkers } from '#runtime/memory/nodes';
import { range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { occupy, useRuntime, warmUp } from '../support/workers.js';
import { newHold, probe, PROBE, startEcho } from './support.js';

useRuntime();
beforeEach(() => void configure({ timeslice: 5 }));
afterEach(() => shutdown());

const block = (ms: number) => void Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);

async function blockAfterAwait(ms: number) {
  await new Promise((resolve) => setImmediate(resolve));
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
}

test.each([
  ['plain', block, 'before'],
  ['plain', block, 'after'],
  ['async', blockAfterAwait, 'before'],
])('later %s calls leave the workers where Ractors live (%#)', async (_, body, ractorsCome) => {
  await using pool = new Pool(body);
  if (ractorsCome === 'after') await pool.broadcast(20);
  const echoes = await Promise.all([0, 1].map(startEcho));
  await Promise.all(range(6).map(() => pool.run(20)));
  const { words, started, release } = newHold();
  const calls = range(2).map(() => pool.with({ body: probe('hold') }).run(words));
  await started(2);
  expect(await Promise.all(echoes.map(({ ask }) => ask('awake')))).toEqual(['awake', 'awake']);
  expect(liveWorkers()).toHaveLength(4);
  release();
  await Promise.all(calls);
});

test('a program with only pools starts no extra worker', async () => {
  await using first = new Pool(block);
  await using second = new Pool(blockAfterAwait);
  await Promise.all(range(8).flatMap(() => [first.run(15), second.run(15)]));
  expect(liveWorkers()).toHaveLength(2);
});

test('calls that wait, or are short, stay beside Ractors', async () => {
  // Long enough that no busy machine makes a call seem to hold its worker.
  configure({ timeslice: 250 });
  await Promise.all([0, 1].map(startEcho));
  await using pool = new Pool(probe());
  await Promise.all([pool.run(300), ...range(200).map(() => pool.run())]);
  expect(liveWorkers()).toHaveLength(2);
});

test.each([0, 1])('no call waits for worker %i, which a Ractor holds, while the other is idle', async (worker) => {
  await warmUp();
  const pools = range(2).map(() => new Pool(probe('hold'), { concurrency: 1 }));
  for (const pool of pools) await pool.run();
  const { release } = await occupy(worker);
  const ids = await Promise.all(pools.map((pool) => pool.run()));
  expect(ids[0]).toBe(ids[1]);
  await release();
});

test("no call waits for a worker that another pool's call holds, while the other is idle", async () => {
  const pools = range(2).map(() => new Pool(probe('hold'), { concurrency: 1 }));
  for (const pool of pools) await pool.run();
  const { words, started, release } = newHold();
  const long = new Pool(probe('hold')).run(words);
  await started();
  const ids = await Promise.all(pools.map((pool) => pool.run()));
  release();
  expect(ids).not.toContain(await long);
});

const programWith = (rest: string) => `import { configure, entry, Pool, Port, Ractor, sleep } from 'manycore';
  configure({ maxCpu: 1, stuckAfter: Infinity });
  const words = new Int32Array(new SharedArrayBuffer(8));
  const pool = new Pool(entry(new URL('${PROBE}'), 'hold'), { name: 'slow' });
  const up = new Port();
  const neighbour = Ractor.spawn(function* (up) { up.send(0); yield* Ractor.receive(); }, up);
  await up.receive();
  const call = pool.run(words);
  while (words[1] === 0) await sleep(1);
  configure({ stuckAfter: 40 });
  ${rest}
  configure({ stuckAfter: Infinity });
  Atomics.store(words, 0, 1);
  await call;`;

test('a long call that delays nobody gets no warning, although calls wait behind it', async () => {
  const finished = await runProgram(programWith('for (let i = 0; i < 900; i++) pool.run(); await sleep(300);'), {
    showsStuck: true,
  });
  expect(finished).toMatchObject({ code: 0, stderr: '' });
});

test("a long call that comes to delay a Ractor gets one warning, with the worker's stack", async () => {
  const { code, stderr } = await runProgram(
    programWith(`const write = process.stderr.write.bind(process.stderr);
      const warned = new Promise((resolve) => (process.stderr.write = (text) => (resolve(), write(text))));
      await sleep(100);
      neighbour.send(0);
      await warned;`),
    { showsStuck: true },
  );
  expect(code).toBe(0);
  expect(stderr.match(/worker 0 is stuck.*"pool slow"/g)).toHaveLength(1);
  expect(stderr).toMatch(/\n +at .*hold .*probe\.mjs:\d+/);
});
