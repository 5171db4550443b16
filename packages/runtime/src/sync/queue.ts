import { inspect } from 'node:util';
import { Fifo } from '../core/fifo.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { type Selectable, selectable, WaitList } from '../core/wait-list.js';
import type { Sequence, Waitable } from '../core/work.js';
import { ClosedError, invalidType, outOfRange, show } from '../errors.js';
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
  new <T = unknown>(items?: Iterable<T>): Queue<T>;
  readonly prototype: Queue;
}

const closedToPush = (): ClosedError => new ClosedError('the queue is closed, so nothing more can be pushed');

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
  constructor(private readonly queue: ItemQueue<T>) {
    super();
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
  constructor(items: Iterable<T> = []) {
    super();
    if (typeof items?.[Symbol.iterator] !== 'function') {
      throw invalidType(
        `a Queue takes an iterable of its first items, not ${show(items)}; for a limit, use SizedQueue`,
      );
    }
    for (const item of items) this.items.push(item);
  }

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

/** A queue that makes its pushers wait while it holds `max` items. */
export interface SizedQueue<T = unknown> extends QueueBase<T> {
  /** Adds an item once there is room. It starts at the call, and items enter in the order of the calls. */
  push(item: T): Waitable<void>;
  /** Adds an item if `push` would not have to wait, and says whether it did. */
  tryPush(item: T): boolean;
  /** Raising it lets waiting pushers in. */
  max: number;
}

export interface SizedQueueConstructor {
  new <T = unknown>(max: number): SizedQueue<T>;
  readonly prototype: SizedQueue;
}

function checkMax(max: unknown): number {
  if (typeof max !== 'number') throw invalidType(`a SizedQueue takes the most items it may hold, not ${show(max)}`);
  if (max >= 1 && Math.floor(max) === max) return max;
  throw outOfRange(`the max of a SizedQueue must be a whole number of 1 or more, not ${max}`);
}

/** A woken pusher stays first in `pushers` until it has run, so that no later push overtakes it. */
class BoundedQueue<T> extends ItemQueue<T> implements SizedQueue<T> {
  readonly pushers = new WaitList();
  private limit: number;

  constructor(max: number) {
    super();
    this.limit = checkMax(max);
  }

  get kind(): string {
    return 'SizedQueue';
  }

  get max(): number {
    return this.limit;
  }

  set max(max: number) {
    this.limit = checkMax(max);
    this.offerRoom();
  }

  override get numWaiting(): number {
    return this.poppers.size + this.pushers.size;
  }

  push(item: T): Waitable<void> {
    return new Push(this, item).start();
  }

  tryPush(item: T): boolean {
    return this.admit(item, null);
  }

  /** Adds `item` if there is room and nobody is ahead of `pusher`, which is null for a newcomer. */
  admit(item: T, pusher: Wait<void> | null): boolean {
    if (this.isClosed) throw closedToPush();
    if (this.items.size >= this.limit || this.pushers.first !== pusher) return false;
    this.items.push(item);
    this.poppers.wakeOne();
    if (pusher !== null) {
      this.pushers.remove(pusher);
      this.offerRoom();
    }
    return true;
  }

  offerRoom(): void {
    if (this.items.size < this.limit) this.pushers.first?.wake();
  }

  protected override shift(): T {
    const item = this.items.shift();
    this.offerRoom();
    return item;
  }

  override clear(): void {
    super.clear();
    this.offerRoom();
  }

  override close(): void {
    super.close();
    this.pushers.wakeAll();
  }
}

class Push<T> extends Wait<void> {
  constructor(
    private readonly queue: BoundedQueue<T>,
    private readonly item: T,
  ) {
    super();
  }

  protected attempt(): void | Pending {
    if (this.queue.admit(this.item, this.list === null ? null : this)) return;
    this.queue.pushers.add(this);
    return PENDING;
  }

  protected override withdraw(): void {
    this.queue.offerRoom();
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  describe(): string {
    return 'room in a SizedQueue';
  }

  override get subject(): object {
    return this.queue;
  }
}

export const SizedQueue: SizedQueueConstructor = class SizedQueue<T> extends BoundedQueue<T> {};
