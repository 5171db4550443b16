import { scheduler } from '#runtime/core/state';
import { CELL_WORDS, cellWords, GVL_OWNER, GVL_WAITERS } from '#runtime/memory/cells';
import { blocking, Ractor, Thread, ThreadError, withGvl } from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf } from '../contract/support.js';
import { eventually, linesOf, open, reaches, sharedWords } from './support.js';

const gvlWord = (offset: number): number => Atomics.load(cellWords, scheduler.resident.cell * CELL_WORDS + offset);
const inLine = (count: number) => eventually(() => gvlWord(GVL_WAITERS) === count);

const [HELD, GATE] = [0, 1];

const hold = (words: Int32Array) =>
  blocking((words: Int32Array) => {
    withGvl(() => {
      Atomics.store(words, 0, 1);
      Atomics.wait(words, 1, 0);
    });
  }, words);

/** Three calls and two generator threads add to an unguarded counter, until each call has done so 1,000 times. */
function* countTogether(words: Int32Array) {
  const calls = [0, 1, 2].map(() =>
    blocking((words: Int32Array) => {
      for (let i = 0; i < 1000; i++) {
        withGvl(() => {
          const seen = words[0];
          for (let delay = 0; delay < 200; delay++) Atomics.load(words, 2);
          words[0] = seen + 1;
        });
      }
      Atomics.add(words, 1, 1);
    }, words),
  );
  let added = 3 * 1000;
  const threads = [0, 1].map(() =>
    Thread.spawn(function* () {
      for (; Atomics.load(words, 1) < 3; added++) {
        const seen = words[0];
        for (let delay = 0; delay < 200; delay++) Atomics.load(words, 2);
        words[0] = seen + 1;
        yield* Thread.pass();
      }
    }),
  );
  for (const call of calls) yield* call;
  for (const thread of threads) yield* thread.join();
  return added - words[0];
}

describe('withGvl', () => {
  test('loses no update of an unguarded counter, in the main Ractor and in another', async () => {
    expect(await Thread.spawn(countTogether, sharedWords()).value()).toBe(0);
    expect(await Ractor.spawn(countTogether, sharedWords()).value()).toBe(0);
  });

  test("serves native threads and the Ractor's own in the order in which they asked", async () => {
    const [words, order] = [sharedWords(), sharedWords()];
    const native = () => blocking((order: Int32Array) => withGvl(() => order[0]++), order);
    const holder = hold(words);
    await reaches(words, HELD);
    const first = native();
    await inLine(1);
    const second = Thread.spawn(function* () {
      const place = order[0]++;
      yield* Thread.pass();
      return place;
    });
    await inLine(2);
    const third = native();
    await inLine(3);
    const fourth = native();
    await inLine(4);
    expect(order[0]).toBe(0);
    open(words, GATE);
    expect(await Promise.all([holder, first, second.value(), third, fourth])).toEqual([undefined, 0, 1, 2, 3]);
    expect([gvlWord(GVL_OWNER), gvlWord(GVL_WAITERS)]).toEqual([0, 0]);
  });

  test('holds up no other Ractor on the same worker', async () => {
    const words = sharedWords();
    const held = Ractor.with({ worker: 0 }).spawn(function* (words: Int32Array) {
      yield* blocking((words: Int32Array) => {
        withGvl(() => {
          Atomics.store(words, 0, 1);
          Atomics.wait(words, 1, 0);
        });
      }, words);
    }, words);
    await reaches(words, HELD);
    const neighbour = Ractor.with({ worker: 0 }).spawn(function* () {
      yield* Thread.pass();
      return 'ran';
    });
    expect(await neighbour.value()).toBe('ran');
    open(words, GATE);
    await held.join();
  });

  test('nests, returns the result, and lets go when the function throws', async () => {
    expect(await blocking(() => withGvl(() => withGvl(() => 7)))).toBe(7);
    const error = await errorOf(blocking(() => withGvl(() => JSON.parse('{'))));
    expect(error).toBeInstanceOf(SyntaxError);
    expect(gvlWord(GVL_OWNER)).toBe(0);
  });

  test('gives up the lock and the place in line of calls that are cancelled', async () => {
    const words = sharedWords();
    // Spawned first, since a thread needs the GVL to start.
    const waiter = Thread.spawn(async () => {
      await reaches(words, HELD);
      await hold(words);
    });
    const holder = Thread.spawn(() => hold(words));
    await reaches(words, HELD);
    await inLine(1);
    const patient = blocking(() => withGvl(() => 'served'));
    await inLine(2);
    waiter.kill();
    await inLine(1);
    holder.kill();
    expect(await patient).toBe('served');
    await eventually(() => gvlWord(GVL_OWNER) === 0 && gvlWord(GVL_WAITERS) === 0);
  });

  test('stays with a cancelled holder until its thread has really exited', async () => {
    const lines = await linesOf(`
      import { execFileSync } from 'node:child_process';
      import { open } from 'node:fs/promises';
      import { blocking, sleep, Thread, withGvl } from 'manycore';
      execFileSync('mkfifo', ['pipe']);
      const caller = Thread.spawn(() => blocking(async () => {
        const { spawnSync } = await import('node:child_process');
        withGvl(() => { spawnSync('cat', ['pipe']); for (;;); });
      }));
      const writer = await open('pipe', 'w');
      caller.kill();
      const thread = Thread.spawn(function* () { console.log('the generator runs'); });
      await blocking(() => 'a round trip, in which the generator would have run');
      console.log('the native call ends');
      await writer.close();
      await thread.join();`);
    expect(lines).toEqual(['the native call ends', 'the generator runs']);
  });

  test('is refused outside blocking(), and for a function that would wait', async () => {
    expect(() => withGvl(() => 1)).toThrow(ThreadError);
    expect(() => withGvl(() => 1)).toThrow(expect.objectContaining({ code: 'ERR_THREAD' }));
    expect(() => withGvl(1 as never)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
    expect(await errorOf(blocking(() => withGvl(async () => 1)))).toMatchObject({
      name: 'TypeError',
      message: expect.stringContaining('SharedMutex'),
    });
  });
});
