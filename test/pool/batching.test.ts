// A saturated pool's runners wake their caller once for several answers.
import { config, Pool } from 'manycore';
import { expect, test } from 'vitest';
import { Batching } from '#ractor/pool/batching';
import { IS_BATCHING, newTicketWords } from '#ractor/pool/tickets';
import { until } from '../contract/support.js';
import { range } from '../support/common.js';
import { useRuntime } from '../support/workers.js';

useRuntime();

test('only a steady backlog of plain calls that are not tiny is batched', () => {
  const words = newTicketWords();
  const batching = new Batching(words);
  let time = 0;
  const after = (count: number, ms: number, isPlain: boolean, goesOn: boolean) => {
    const defers = range(count).map(() => batching.callEnded(time, (time += ms), isPlain, goesOn));
    return [defers.at(-1), words[IS_BATCHING]];
  };
  expect(after(50, 0.002, true, true)).toEqual([false, 0]);
  expect(after(50, 0.05, true, true)).toEqual([true, 1]);
  expect(after(1, 0.05, true, false)).toEqual([true, 1]);
  expect(after(20, 0.05, true, false)).toEqual([false, 0]);
  expect(after(50, 0.05, true, true)).toEqual([true, 1]);
  expect(after(1, 0.05, false, true)).toEqual([false, 0]);
});

test('the answers of a batch arrive although every worker goes on to a call that holds it', async () => {
  const { maxCpu } = config();
  await using pool = new Pool((words: Int32Array, holds: boolean) => {
    Atomics.add(words, Number(holds), 1);
    if (holds) Atomics.wait(words, 2, 0);
    for (const end = performance.now() + 0.05; performance.now() < end;);
  });
  await pool.ready();
  for (let round = 0; round < 5; round++) {
    const words = new Int32Array(new SharedArrayBuffer(12));
    let answered = 0;
    const shorts = range(50 * maxCpu).map(() => pool.run(words, false).then(() => answered++));
    const holds = range(maxCpu).map(() => pool.run(words, true));
    await until(() => Atomics.load(words, 1) === maxCpu && answered === Atomics.load(words, 0));
    Atomics.store(words, 2, 1);
    Atomics.notify(words, 2);
    await Promise.all([...shorts, ...holds]);
    expect(answered).toBe(shorts.length);
  }
});

test('callers that keep a pool saturated all get their own results', async () => {
  await using pool = new Pool((n: number) => {
    for (const end = performance.now() + 0.03; performance.now() < end;);
    return n;
  });
  const caller = async (id: number) => {
    for (let n = 1000 * id; n < 1000 * id + 100; n++) expect(await pool.run(n)).toBe(n);
  };
  await Promise.all(range(8 * config().maxCpu).map(caller));
});

test.each([2, 40])('%i long calls use both workers, although one kept up with the tiny calls before', async (count) => {
  await using pool = new Pool((arrived?: Int32Array) => {
    if (arrived === undefined) return;
    // The first to run holds its worker until another has begun.
    Atomics.add(arrived, 0, 1);
    while (Atomics.load(arrived, 0) < 2);
  });
  for (const _ of range(20)) await Promise.all(range(1000).map(() => pool.run()));
  const arrived = new Int32Array(new SharedArrayBuffer(4));
  await Promise.all(range(count).map(() => pool.run(arrived)));
  expect([arrived[0], pool.workers]).toEqual([count, 2]);
});
