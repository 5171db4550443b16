import { Queue, select, SizedQueue } from 'manycore';
import { expect } from 'vitest';
import { waitContract, type WaitFixture } from './wait-contract.js';

function takingFrom<T>(queue: Queue<string> | SizedQueue<string>, wait: WaitFixture<T>['wait'], expected: T) {
  return {
    wait,
    expected,
    release: () => void queue.push('item'),
    waiters: () => queue.numWaiting,
    verify: () => expect(queue.size).toBe(0),
  };
}

waitContract('Queue.pop', () => {
  const queue = new Queue<string>();
  return takingFrom(queue, () => queue.pop(), 'item');
});

waitContract('SizedQueue.pop', () => {
  const queue = new SizedQueue<string>(1);
  return takingFrom(queue, () => queue.pop(), 'item');
});

waitContract("a queue's iterator", () => {
  const queue = new Queue<string>();
  const items = queue[Symbol.asyncIterator]();
  return takingFrom(queue, () => items.next(), { done: false, value: 'item' });
});

waitContract('SizedQueue.push', () => {
  const queue = new SizedQueue<string>(1);
  queue.tryPush('old');
  return {
    wait: () => queue.push('new'),
    expected: undefined,
    release: () => queue.tryPop(),
    waiters: () => queue.numWaiting,
    verify: () => expect([queue.tryPop(), queue.tryPop()]).toEqual(['new', undefined]),
  };
});

waitContract('select over queues', () => {
  const idle = new Queue<string>();
  const busy = new Queue<string>();
  return {
    ...takingFrom(busy, () => select({ idle, busy }), ['busy', 'item']),
    waiters: () => idle.numWaiting + busy.numWaiting,
  };
});
