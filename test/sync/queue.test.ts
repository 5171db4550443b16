import { ClosedError, Queue, run, select, SizedQueue, sleep, Thread } from 'manycore';
import { Readable } from 'node:stream';
import { describe, expect, test } from 'vitest';
import { errorOf, parked, until } from '../threads/support.js';

describe.each([
  ['Queue', () => new Queue<unknown>()],
  ['SizedQueue', () => new SizedQueue<unknown>(5000)],
])('%s', (_, make) => {
  test('is first in, first out, for any value', async () => {
    const queue = make();
    const items = [undefined, null, 0, ...Array.from({ length: 3000 }, (_, i) => i)];
    for (const item of items) void queue.push(item);
    expect(queue.size).toBe(items.length);
    for (const item of items) expect(await queue.pop()).toBe(item);
    expect(queue.tryPop()).toBeUndefined();
  });

  test('serves its waiters in order, and counts them', async () => {
    const queue = make();
    const threads = [1, 2, 3].map(() => Thread.spawn(() => queue.pop()));
    await parked(...threads);
    expect(queue.numWaiting).toBe(3);
    for (const item of 'abc') void queue.push(item);
    expect(await Promise.all(threads.map((thread) => thread.value()))).toEqual(['a', 'b', 'c']);
    expect(queue.numWaiting).toBe(0);
  });

  test('a waiter whose item was snatched keeps its place', async () => {
    const queue = make();
    const [first, second] = [1, 2].map(() => Thread.spawn(() => queue.pop()));
    await parked(first, second);
    void queue.push('snatched');
    queue.tryPop();
    await parked(first, second);
    for (const item of 'ab') void queue.push(item);
    expect([await first.value(), await second.value()]).toEqual(['a', 'b']);
  });

  test('close wakes everyone, lets the items drain, and refuses more', async () => {
    const queue = make();
    const pops = [1, 2].map(() => queue.pop().catch((error) => error));
    void queue.push('last');
    queue.close();
    queue.close();
    expect(await Promise.all(pops)).toEqual(['last', expect.any(ClosedError)]);
    expect([queue.closed, queue.tryPop()]).toEqual([true, undefined]);
    await expect(async () => await queue.push(1)).rejects.toMatchObject({ name: 'ClosedError', code: 'ERR_CLOSED' });
  });

  test('iteration ends at the close, and break leaves the rest', async () => {
    const queue = make();
    for (const item of [1, 2, 3]) void queue.push(item);
    for await (const item of queue) if (item === 1) break;
    void sleep(1).then(() => queue.close());
    const rest = await run(function* () {
      const items = queue[Symbol.asyncIterator]();
      const seen = [];
      for (let step = yield* items.next(); !step.done; step = yield* items.next()) seen.push(step.value);
      return seen;
    });
    expect(rest).toEqual([2, 3]);
  });

  test('a stream that is destroyed while it waits takes nothing', async () => {
    const queue = make();
    const items = queue[Symbol.asyncIterator]();
    const stream = Readable.from(items).resume();
    await until(() => queue.numWaiting === 1);
    await items.return();
    stream.destroy();
    void queue.push('kept');
    await sleep(1);
    expect([queue.numWaiting, queue.tryPop()]).toEqual([0, 'kept']);
  });
});

describe('SizedQueue', () => {
  test('pushes that nobody awaits enter in the order of the calls', async () => {
    const queue = new SizedQueue<number>(1);
    for (const item of [1, 2, 3]) void queue.push(item);
    expect([queue.size, queue.numWaiting, queue.tryPush(9), queue.tryPop()]).toEqual([1, 2, false, 1]);
    expect(queue.tryPush(9)).toBe(false);
    void queue.push(4);
    expect([await queue.pop(), await queue.pop(), await queue.pop()]).toEqual([2, 3, 4]);
    expect(queue.tryPush(5)).toBe(true);
  });

  test('clear and a larger max let pushers in', async () => {
    const queue = new SizedQueue<number>(1);
    const pushes = [1, 2, 3, 4].map((item) => queue.push(item));
    queue.clear();
    await pushes[1];
    queue.max = 3;
    await pushes[3];
    expect([queue.max, queue.tryPop(), queue.tryPop(), queue.tryPop()]).toEqual([3, 2, 3, 4]);
  });

  test('close fails the waiting pushers', async () => {
    const queue = new SizedQueue<number>(1);
    queue.tryPush(1);
    const pushes = [2, 3].map((item) => errorOf(queue.push(item)));
    queue.close();
    expect(await Promise.all(pushes)).toEqual([expect.any(ClosedError), expect.any(ClosedError)]);
    expect(() => queue.tryPush(4)).toThrow(ClosedError);
    expect(queue.size).toBe(1);
  });
});

describe('select', () => {
  test('takes from exactly one source, the first that is ready', async () => {
    const [a, b, c] = [new Queue(), new Queue().push('b'), new Queue().push('c')];
    expect(await select({ a, c, b })).toEqual(['c', 'c']);
    const [source, value] = await select([a, b, c]);
    expect([source === b, value]).toEqual([true, 'b']);
  });

  test('passes on the wake-up of a source that it did not take from', async () => {
    const [a, b] = [new Queue(), new Queue()];
    const selector = Thread.spawn(() => select({ a, b, again: b }));
    const popper = Thread.spawn(() => b.pop());
    await parked(selector, popper);
    b.push('b');
    a.push('a');
    expect([await selector.value(), await popper.value()]).toEqual([['a', 'a'], 'b']);
    expect(a.numWaiting + b.numWaiting).toBe(0);
  });

  test("gives a thread's value or error, and ClosedError for a drained queue", async () => {
    const idle = new Queue();
    const good = Thread.spawn(() => sleep(1).then(() => 7));
    expect(await select({ idle, good })).toEqual(['good', 7]);
    const bad = Thread.spawn(() => Promise.reject(new Error('boom')));
    await expect(select({ idle, bad })).rejects.toThrow('boom');
    const waiting = errorOf(select({ idle }));
    idle.close();
    expect(await waiting).toBeInstanceOf(ClosedError);
    await expect(run(() => select([Thread.current]))).rejects.toThrow(/itself/);
  });
});

test('a Queue starts with the items that it is given', () => {
  const queue = new Queue(new Set([1, 2]));
  expect([queue.size, queue.tryPop(), queue.tryPop(), queue.tryPop()]).toEqual([2, 1, 2, undefined]);
  expect(() => new Queue(5 as never)).toThrow(/iterable.*SizedQueue/);
  expect(() => new Queue(null as never)).toThrow(TypeError);
});
