import { invalidType, outOfRange, show } from '../arguments.js';
import type { Waitable } from '../core/types.js';
import { PENDING, type Pending, Wait } from '../core/wait.js';
import { WaitList } from '../core/wait-list.js';
import { closedToPush, ItemQueue, type QueueBase } from './queue.js';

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
  private readonly queue: BoundedQueue<T>;
  private readonly item: T;

  constructor(queue: BoundedQueue<T>, item: T) {
    super();
    this.queue = queue;
    this.item = item;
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
