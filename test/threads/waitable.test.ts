import { inspect } from 'node:util';
import {
  all,
  KilledError,
  Mutex,
  Queue,
  race,
  run,
  scope,
  select,
  shield,
  SizedQueue,
  sleep,
  Thread,
  timeout,
  wait,
} from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf, parked, program } from './support.js';

describe('a Waitable', () => {
  test('is printed as a promise is, and printing does not start it', async () => {
    const queue = new Queue().push({ n: 1 });
    const [first, second] = [queue.pop(), queue.pop()];
    expect([inspect(first), queue.size]).toEqual(['Waitable { <pending> }', 1]);
    await first;
    queue.close();
    await errorOf(second);
    expect(inspect(first)).toBe('Waitable { { n: 1 } }');
    expect(inspect(second)).toMatch(/^Waitable { <rejected> ClosedError: /);
  });

  test('does nothing until it is waited for, and then runs once', async () => {
    const queue = new Queue<number>().push(1).push(2);
    const pop = queue.pop();
    await sleep(1);
    expect(queue.size).toBe(2);
    const again = function* () {
      return yield* pop;
    };
    expect([await pop, await pop, await run(again), queue.size]).toEqual([1, 1, 1, 1]);
  });

  test('can have several waiters, and cancelling a later one leaves the first', async () => {
    const queue = new Queue<number>();
    const pop = queue.pop();
    const [first, second, third] = [1, 2, 3].map(() => Thread.spawn(() => pop));
    await parked(first, second, third);
    second.kill();
    queue.push(7);
    expect([await first.value(), await third.value()]).toEqual([7, 7]);
  });

  test('gives KilledError once it has been cancelled', async () => {
    for (const call of [new Queue().pop(), timeout(0, sleep()), all([sleep()])]) {
      await errorOf(timeout(1, call));
      expect(await errorOf(call)).toBeInstanceOf(KilledError);
    }
  });

  test('works wherever a promise does', async () => {
    let ended = false;
    expect(await Promise.all([wait(() => 1), wait(() => 2).then((n) => n * 2)])).toEqual([1, 4]);
    expect(await timeout(1, sleep()).catch(() => 'caught')).toBe('caught');
    await sleep(0).finally(() => (ended = true));
    expect(ended).toBe(true);
  });

  test('a giving call does not start while an interrupt is deliverable, unless it is shielded', async () => {
    const queue = new SizedQueue<string>(9);
    const thread = Thread.spawn(function* () {
      try {
        Thread.current.kill();
        yield* queue.push('cancelled');
      } finally {
        yield* shield(queue.push('shielded'));
      }
    });
    await thread.join();
    expect([queue.tryPop(), queue.size]).toEqual(['shielded', 0]);
  });

  test("a forgotten giving call's error is an unhandled rejection, and an awaited one's is not", async () => {
    const { stdout } = await program(`
      import { SizedQueue } from 'manycore';
      process.on('unhandledRejection', (error) => console.log('unhandled', error.code));
      const queue = new SizedQueue(1);
      queue.close();
      try { await queue.push(1); } catch (error) { console.log('caught', error.code); }
      queue.push(2);`);
    expect(stdout).toBe('caught ERR_CLOSED\nunhandled ERR_CLOSED\n');
  });

  test('a promise that a killed thread never got to wait for cannot crash the process', async () => {
    const { stdout, code } = await program(`
      await Thread.spawn(function* () {
        Thread.current.kill();
        for (const call of [wait, (p) => timeout(5, p), (p) => all([p]), (p) => new Mutex().synchronize(p)]) {
          try { yield* call(Promise.reject(new Error('aborted'))); } catch (error) { console.log(error.name); }
        }
      }).join();`);
    expect([stdout, code]).toEqual(['Cancelled\n'.repeat(4), 0]);
  });
});

describe('misuse', () => {
  const TYPE = 'ERR_INVALID_ARG_TYPE';
  const RANGE = 'ERR_OUT_OF_RANGE';
  const bad = (value: unknown) => value as never;

  test.each<[() => unknown, string, RegExp]>([
    [() => sleep(-1), RANGE, /0 ms or more/],
    [() => sleep(NaN), RANGE, /NaN/],
    [() => sleep(bad('5')), TYPE, /milliseconds/],
    [() => timeout(-1, sleep()), RANGE, /timeout/],
    [() => timeout(NaN, sleep()), RANGE, /NaN/],
    [() => timeout(bad(sleep()), bad(5)), TYPE, /milliseconds/],
    [() => timeout(5, bad(undefined)), TYPE, /takes a function/],
    [() => shield(bad(1)), TYPE, /shield/],
    [() => wait(bad(1)), TYPE, /promise/],
    [() => Thread.spawn(bad((function* () {})())), TYPE, /pass the function itself/],
    [() => Thread.spawn(async function* () {}), TYPE, /async generator/],
    [() => Thread.with(bad({ nmae: 'x' })), TYPE, /no option "nmae"/],
    [() => Thread.with({ priority: NaN }).spawn(sleep), TYPE, /priority/],
    [() => Thread.with({ signal: bad(new AbortController()) }).spawn(sleep), TYPE, /AbortSignal/],
    [() => Thread.handleInterrupt(Error, bad('later'), sleep()), TYPE, /onBlocking/],
    [() => Thread.handleInterrupt(Error, 'never', bad(undefined)), TYPE, /takes a function/],
    [() => Thread.handleInterrupt(bad('Error'), 'never', sleep()), TYPE, /class/],
    [() => all(bad(sleep())), TYPE, /one array/],
    [() => all([bad(1)]), TYPE, /all\(\) takes a function/],
    [() => all([bad(Thread.current)]), TYPE, /value\(\)/],
    [() => race([]), TYPE, /at least one/],
    [() => scope(bad(sleep())), TYPE, /scope/],
    [() => select([]), TYPE, /at least one/],
    [() => select(bad(new Queue())), TYPE, /array or object/],
    [() => select([bad(new Queue().pop())]), TYPE, /source itself/],
    [() => select([bad(null)]), TYPE, /Queue, Port, Thread or Ractor/],
    [() => new SizedQueue(0), RANGE, /1 or more/],
    [() => new SizedQueue(1.5), RANGE, /whole number/],
    [() => new SizedQueue(bad(undefined)), TYPE, /most items/],
    [() => new Mutex().synchronize(bad(undefined)), TYPE, /synchronize/],
    [() => new Mutex().unlock(), 'ERR_THREAD', /not locked/],
    [() => [...sleep(1)], 'ERR_THREAD', /use await/],
  ])('%s throws %s', (call, code, message) => {
    expect(call).toThrow(expect.objectContaining({ code, message: expect.stringMatching(message) }));
  });

  test('run rejects, and does not throw', async () => {
    await expect(run(bad(1))).rejects.toMatchObject({ code: TYPE });
    await expect(run(sleep(), { name: bad(1) })).rejects.toMatchObject({ code: TYPE });
  });

  test.each([
    [() => sleep(1), /yield\* instead of yield/],
    [() => Promise.resolve(), /yield\* wait\(promise\)/],
    [() => undefined, /Thread\.pass/],
  ])('a bare yield of %s is thrown back with the remedy', async (make, remedy) => {
    const thread = Thread.spawn(function* () {
      yield make();
    });
    await expect(thread.join()).rejects.toMatchObject({
      code: 'ERR_BARE_YIELD',
      message: expect.stringMatching(remedy),
    });
  });

  test('looping over a generator that waits is an error, and leaves no waiter', async () => {
    const queue = new Queue();
    function* pop() {
      yield* queue.pop();
    }
    const work = run(function* () {
      return [...pop()];
    });
    await expect(work).rejects.toThrow(/used as an iterator/);
    expect(queue.numWaiting).toBe(0);
  });

  test('stepping such a generator once and then returning leaves no waiter either', async () => {
    const queue = new Queue();
    await run(function* () {
      queue.pop()[Symbol.iterator]().next();
    });
    expect(queue.numWaiting).toBe(0);
  });
});
