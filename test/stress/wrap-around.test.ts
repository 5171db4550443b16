// The wrap-arounds that a stress run cannot be sure to meet.
import { table } from '#io/descriptors/own-row';
import { MOVES } from '#io/descriptors/table';
import * as memory from '#runtime/memory/blocking-region';
import { KEY_LAP } from '#runtime/shared/parking-records';
import { CELL_WORDS, cellWords, MAIN_CELL, MESSAGES } from '#runtime/memory/cells';
import { DEDICATED_WORKERS, nodeWords } from '#runtime/memory/nodes';
import { LOCK_WORDS, OutputLock } from '#runtime/output/lock';
import { clockOffset, coarseAge, coarseTime } from '#runtime/clock';
import { move, Port, postponedJob, Ractor, SharedConditionVariable, SharedMutex, Thread } from 'manycore';
import { stats } from 'manycore/inspect';
import { IO } from 'manycore/io';
import { expect, test } from 'vitest';
import { parked, until } from '../contract/support.js';
import { useRuntime } from '../support/workers.js';

const LARGEST = 2 ** 31 - 1;

useRuntime();

test('a signal finds its own waiter, although another has waited for a whole lap of keys', async () => {
  const mutex = new SharedMutex();
  const conditions = [new SharedConditionVariable(), new SharedConditionVariable()];
  const woken: number[] = [];
  const waiters: Thread[] = [];
  for (const [index, condition] of conditions.entries()) {
    memory.longWords[memory.LAST_KEY] = BigInt((1 + index) * KEY_LAP);
    waiters.push(
      Thread.spawn(function* () {
        yield* mutex.synchronize(() => condition.wait(mutex));
        woken.push(index);
      }),
    );
    await parked(...waiters);
  }
  conditions[1].signal();
  await until(() => woken.length > 0);
  expect(woken).toEqual([1]);
  conditions[0].signal();
  await waiters[0].join();
});

test.each([LARGEST, -1])("a move brings its buffered bytes when the descriptor's count passes %i", async (last) => {
  const [first, writer] = IO.pipe();
  const { slot } = Reflect.get(first, 'channel').descriptor;
  table.words[table.slotBase(slot) + MOVES] = last - 1;
  await writer.write('0\n1\n2\n3\n4\n');
  await writer.close();
  let reader = first;
  const lines = [await reader.gets()];
  for (let trip = 0; trip < 2; trip++) {
    const [line, back] = await Ractor.spawn(
      async (io: IO) => [await io.gets(), move(io)] as const,
      move(reader),
    ).value();
    lines.push(line, await (reader = back).gets());
  }
  expect(lines.join('')).toBe('0\n1\n2\n3\n4\n');
  await reader.close();
});

test('dedicated workers start when their count wraps', async () => {
  nodeWords[DEDICATED_WORKERS] = LARGEST;
  const ractors = [0, 1].map((n) => Ractor.with({ dedicated: true }).spawn((n: number) => n, n));
  expect(await Promise.all(ractors.map((ractor) => ractor.value()))).toEqual([0, 1]);
  expect(nodeWords[DEDICATED_WORKERS]).toBeLessThan(0);
});

test('a count of messages goes on past the largest signed word', async () => {
  await Ractor.spawn((main: Ractor) => main.send(null), Ractor.current).join();
  await Ractor.receive();
  cellWords[MAIN_CELL * CELL_WORDS + MESSAGES] = LARGEST;
  Ractor.current.send(null);
  await Ractor.receive();
  expect(stats().ractors[0].messages).toBe(2 ** 31);
});

test('the output lock shows signs of life when its pulse wraps', () => {
  const words = new Int32Array(new SharedArrayBuffer(4 * LOCK_WORDS));
  words.set([0, LARGEST, 0]);
  const lock = new OutputLock(words);
  lock.acquire(7);
  expect([...words]).toEqual([8, -(2 ** 31), 0]);
  lock.renew();
  lock.release(7);
  expect([...words]).toEqual([0, 1 - 2 ** 31, 0]);
});

test('the postponed job in the sign bit runs', async () => {
  const ran = new Port<number>();
  const jobs = Array.from({ length: 32 }, (_, slot) => postponedJob(() => ran.send(slot)));
  await Ractor.spawn((job: { trigger(): void }) => job.trigger(), jobs[31]).join();
  expect(await ran.receive()).toBe(31);
});

test.each([2 ** 31, 2 ** 32])('an age is right when the shared clock passes %i', (ticks) => {
  const wrap = ticks / 8 - clockOffset;
  for (const before of [5, 0]) {
    const stamp = coarseTime(wrap - before);
    expect(stamp).not.toBe(0);
    expect(coarseAge(stamp, wrap + 5)).toBeCloseTo(before + 5, 0);
  }
});

test('an age of days is not taken for a time in the future', () => {
  const fiveDays = 5 * 24 * 3_600_000;
  expect(coarseAge(coarseTime(0), fiveDays)).toBeCloseTo(fiveDays, 0);
  expect(coarseAge(coarseTime(20), 0)).toBeCloseTo(-20, 0);
});
