// A mutex between OS threads. It is six words of any shared Int32Array, zero at first:
//   HOLDER   the OS thread that holds it, or 0. Taken by compare-and-swap, also from an OS thread that has died.
//   STARVED  0, or the OS thread of a waiter that has lost to newcomers for too long. They queue while it is set.
//   QUEUE    its waiters: see shared/parking-queue.ts.
//
// Invariants:
// - A waiter tries once more after it has parked, and the holder wakes one after it has let go.
// - A wake-up hands nothing over. A waiter that gives up passes it on, and after any death all waiters try again.
// - A starved waiter ends by taking the mutex or by waking another, so those that queued behind it are not forgotten.
import { selfOsThread } from '../memory/nodes.js';
import { isLiving } from '../memory/os-threads.js';
import { QUEUE_WORDS, QueueEntry, type Sleeper, wakeOne } from './parking-queue.js';

const HOLDER = 0;
const STARVED = 1;
export const QUEUE = 2;
export const MUTEX_WORDS = QUEUE + QUEUE_WORDS;

export function tryAcquire(words: Int32Array, at: number): boolean {
  let expected = 0;
  for (let holder; (holder = Atomics.compareExchange(words, at + HOLDER, expected, selfOsThread)) !== expected;) {
    if (holder !== 0 && isLiving(holder)) return false;
    expected = holder;
  }
  return true;
}

export function release(words: Int32Array, at: number): void {
  Atomics.store(words, at + HOLDER, 0);
  wakeOne(words, at + QUEUE);
}

export function isHeld(words: Int32Array, at: number): boolean {
  const holder = Atomics.load(words, at + HOLDER);
  return holder !== 0 && isLiving(holder);
}

/** One waiter's attempts at the mutex. */
export class Contender {
  private place: QueueEntry | null = null;
  private starved = false;

  constructor(
    private readonly words: Int32Array,
    private readonly at: number,
    private readonly sleeper: Sleeper,
  ) {}

  /** Takes the mutex, or parks so that the sleeper is woken to call this again. */
  attempt(isStarving: boolean): boolean {
    const { words, at } = this;
    const isNewcomer = this.place === null;
    if (!this.tryOnce(isNewcomer)) {
      if (isStarving) {
        this.starved = true;
        Atomics.store(words, at + STARVED, selfOsThread);
      }
      (this.place ??= new QueueEntry(words, at + QUEUE, this.sleeper)).park();
      if (!this.tryOnce(isNewcomer)) return false;
    }
    this.leave();
    return true;
  }

  giveUp(): void {
    if (this.leave()) wakeOne(this.words, this.at + QUEUE);
  }

  private tryOnce(isNewcomer: boolean): boolean {
    const starved = isNewcomer ? Atomics.load(this.words, this.at + STARVED) : 0;
    return (starved === 0 || !isLiving(starved)) && tryAcquire(this.words, this.at);
  }

  /** Says whether other waiters may be counting on this one. */
  private leave(): boolean {
    const { place, starved } = this;
    this.place = null;
    this.starved = false;
    if (starved) Atomics.compareExchange(this.words, this.at + STARVED, selfOsThread, 0);
    return (place !== null && place.leave()) || starved;
  }
}
