import { inspect } from 'node:util';
import { Fifo } from '../core/fifo.js';
import type { Sequence, Waitable } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { type Selectable, selectable, WaitList } from '../core/wait-list.js';
import { ClosedError } from '../errors.js';
import { SourceSequence } from './take.js';

/** What Queue and SizedQueue have in common. */
export interface QueueBase<T> extends AsyncIterable<T> {
  /** Waits for the oldest item. Throws `ClosedError` once the queue is closed and empty. */
  pop(): Waitable<T>;
  /** The oldest item, or `undefined` if there is none. */
  tryPop(): T | undefined;
  /** Refuses further items and wakes every waiter. The remaining items can still be popped. */
  close(): void;
  /** Drops every item. */
  clear(): void;
  readonly closed: boolean;
  readonly size: number;
  /** How many calls are waiting on it. */
  readonly numWaiting: number;
  [Symbol.asyncIterator](): Sequence<T>;
}

/** An unbounded first-in, first-out queue between the threads of one Ractor. */
export interface Queue<T = unknown> extends QueueBase<T> {
  /** Adds an item without waiting. Throws `ClosedError` if the queue is closed. */
  push(item: T): this;
}

export interface QueueConstructor {
  new <T = unknown>(): Queue<T>;
  readonly prototype: Queue;
}

export const closedToPush = (): ClosedError => new ClosedError('the queue is closed, so nothing more can be pushed');

/** The taking side of a queue. An item stays in it until the waiter that was woken for it really runs. */
export abstract class ItemQueue<T> implements QueueBase<T>, Selectable<T> {
  readonly items = new Fifo<T>();
  readonly poppers = new WaitList();
  protected isClosed = false;

  abstract get kind(): string;

  /** Removes the oldest item. There must be one. */
  protected shift(): T {
    return this.items.shift();
  }

  pop(): Waitable<T> {
    return new Pop(this);
  }

  tryPop(): T | undefined {
    return this.items.size > 0 ? this.shift() : undefined;
  }

  close(): void {
    this.isClosed = true;
    this.poppers.wakeAll();
  }

  clear(): void {
    this.items.clear();
  }

  get closed(): boolean {
    return this.isClosed;
  }

  get size(): number {
    return this.items.size;
  }

  get numWaiting(): number {
    return this.poppers.size;
  }

  [Symbol.asyncIterator](): Sequence<T> {
    return new SourceSequence(this, this);
  }

  [selectable](): Selectable<T> {
    return this;
  }

  poll(): T | Pending {
    if (this.items.size > 0) return this.shift();
    if (this.isClosed) throw new ClosedError('the queue is closed and has no more items');
    return PENDING;
  }

  waiters(): WaitList {
    return this.poppers;
  }

  passWake(): void {
    if (this.items.size > 0) this.poppers.wakeOne();
  }

  describe(): string {
    return `an item of a ${this.kind}`;
  }

  [inspect.custom](): string {
    return `<${this.kind} size ${this.size}, ${this.numWaiting} waiting${this.isClosed ? ', closed' : ''}>`;
  }
}

/** `Take` for a queue alone, so that the hottest wait of all makes no call through an interface. */
class Pop<T> extends Wait<T> {
  private readonly queue: ItemQueue<T>;

  constructor(queue: ItemQueue<T>) {
    super();
    this.queue = queue;
  }

  protected attempt(): T | Pending {
    const { queue } = this;
    if (queue.items.size > 0 || queue.closed) return queue.poll();
    queue.poppers.add(this);
    return PENDING;
  }

  protected override withdraw(): void {
    if (this.wasWoken) this.queue.passWake();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return this.queue.describe();
  }

  override get subject(): object {
    return this.queue;
  }
}

export const Queue: QueueConstructor = class Queue<T> extends ItemQueue<T> {
  get kind(): string {
    return 'Queue';
  }

  push(item: T): this {
    if (this.isClosed) throw closedToPush();
    this.items.push(item);
    this.poppers.wakeOne();
    return this;
  }
};
