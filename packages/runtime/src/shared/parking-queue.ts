// A first-in, first-out queue of waiters on any OS threads. It is four words of any shared Int32Array, zero at first:
//   LAP   with KEY, a number that names the queue in the table of records, and that no other queue ever gets.
//   KEY   Each is set once, LAP first, by compare-and-swap, before the first ticket is taken.
//   HEAD  the oldest ticket that may still be parked. Anyone moves it, by compare-and-swap.
//   TAIL  the next ticket. Waiters add.
//
// Invariants:
// - Whoever moves HEAD past a ticket looks for its record afterwards, and a waiter reads HEAD after it has marked its
//   record. So either the waiter is woken, or it sees that it was passed and moves HEAD back.
// - A waiter that leaves only frees its record, and wakers skip the gap. One atomic swap decides between leaving and
//   being woken, so a waiter always knows whether it has a wake-up to pass on.
// - A waker that dies may leave a waiter passed but not woken, or woken but not told. After any death, every OS thread
//   checks its own waiters for both.
import { wakeFor, WakeReason } from '../core/wake.js';
import { LAST_KEY, longWords, WOKEN, WOKEN_BITS, words as shared } from '../memory/blocking-region.js';
import { selfOsThread } from '../memory/nodes.js';
import { baseOf, selfBase } from '../memory/os-threads.js';
import * as records from './parking-records.js';

const LAP = 0;
const KEY = 1;
export const HEAD = 2;
export const TAIL = 3;
export const QUEUE_WORDS = 4;

/** Tickets wrap around. */
const isBefore = (ticket: number, other: number): boolean => ((ticket - other) | 0) < 0;

export interface Sleeper {
  /** Also called after any OS thread's death, and perhaps twice for one wake-up. It must not run user code. */
  wake(): void;
}

/** This OS thread's waiters, by record. */
const places = new Map<number, QueueEntry>();

const keyOf = (words: Int32Array, at: number): number =>
  (Atomics.load(words, at + LAP) - 1) * records.KEY_LAP + Atomics.load(words, at + KEY);

/** KEY counts from whichever LAP won, so first waiters may race even at the end of a lap. It is odd, so never 0. */
function giveKey(words: Int32Array, at: number): void {
  const key = Number(Atomics.add(longWords, LAST_KEY, 2n)) + 1;
  const own = Math.floor(key / records.KEY_LAP) + 1;
  const lap = Atomics.compareExchange(words, at + LAP, 0, own) || own;
  Atomics.compareExchange(words, at + KEY, 0, key - (lap - 1) * records.KEY_LAP);
}

/** One waiter's place in a queue. It must `leave` in the end, whether or not it was woken. */
export class QueueEntry {
  private readonly key: number;
  private readonly ticket: number;
  private readonly record: number;

  constructor(
    private readonly words: Int32Array,
    private readonly at: number,
    readonly sleeper: Sleeper,
  ) {
    if (Atomics.load(words, at + KEY) === 0) giveKey(words, at);
    this.key = keyOf(words, at);
    this.ticket = Atomics.add(words, at + TAIL, 1);
    this.record = records.claimRecord(this.key, this.ticket);
    places.set(this.record, this);
  }

  /** From here on no wake-up is missed. A waiter that was woken in vain parks again, and keeps its place. */
  park(): void {
    const { words, at, ticket } = this;
    records.markParked(this.record, this.key, ticket);
    for (let head; isBefore(ticket, (head = Atomics.load(words, at + HEAD)));) {
      if (Atomics.compareExchange(words, at + HEAD, head, ticket) === head) break;
    }
  }

  get isWoken(): boolean {
    return records.isWoken(this.record);
  }

  /** Says whether it had been woken. */
  leave(): boolean {
    places.delete(this.record);
    if (records.freeRecord(this.record)) return true;
    dropGaps(this.words, this.at, this.key);
    return false;
  }

  recheck(): void {
    const { sleeper, record, key, ticket } = this;
    if (isBefore(ticket, Atomics.load(this.words, this.at + HEAD))) records.markWoken(record, key, ticket);
    sleeper.wake();
  }
}

function wakeRecord(record: number, key: number, ticket: number): boolean {
  const osThread = record < 0 ? 0 : records.markWoken(record, key, ticket);
  if (osThread === selfOsThread) {
    places.get(record)?.sleeper.wake();
  } else if (osThread !== 0) {
    const bit = record % WOKEN_BITS;
    Atomics.or(shared, baseOf(osThread) + WOKEN + (bit >> 5), 1 << bit);
    wakeFor(osThread, WakeReason.Woken);
  }
  return osThread !== 0;
}

/** Moves HEAD past `ticket`, and says whether that woke a waiter. */
function pass(words: Int32Array, at: number, ticket: number): boolean {
  if (Atomics.compareExchange(words, at + HEAD, ticket, ticket + 1) !== ticket) return false;
  const key = keyOf(words, at);
  return wakeRecord(records.findParked(key, ticket), key, ticket);
}

/** Keeps waits that time out from leaving ever more gaps for the next waker. */
function dropGaps(words: Int32Array, at: number, key: number): void {
  for (let head; (head = Atomics.load(words, at + HEAD)) !== Atomics.load(words, at + TAIL);) {
    if (records.findParked(key, head) >= 0) return;
    pass(words, at, head);
  }
}

/** Wakes the oldest waiter, and says whether there was one. */
export function wakeOne(words: Int32Array, at: number): boolean {
  for (let head; (head = Atomics.load(words, at + HEAD)) !== Atomics.load(words, at + TAIL);) {
    if (pass(words, at, head)) return true;
  }
  return false;
}

export function wakeAll(words: Int32Array, at: number): void {
  const tail = Atomics.load(words, at + TAIL);
  let head;
  // All at once: a waiter that parks again must not be woken over and over.
  do {
    if (!isBefore((head = Atomics.load(words, at + HEAD)), tail)) return;
  } while (Atomics.compareExchange(words, at + HEAD, head, tail) !== head);
  const key = keyOf(words, at);
  for (; head !== tail; head = (head + 1) | 0) wakeRecord(records.findParked(key, head), key, head);
}

/** This OS thread's answer to `WakeReason.Woken`. */
export function collectWakeUps(): void {
  const end = records.recordsInUse();
  for (let word = 0; word < WOKEN_BITS / 32; word++) {
    const at = selfBase + WOKEN + word;
    if (Atomics.load(shared, at) === 0) continue;
    for (let bits = Atomics.exchange(shared, at, 0); bits !== 0; bits &= bits - 1) {
      for (let record = word * 32 + 31 - Math.clz32(bits & -bits); record < end; record += WOKEN_BITS) {
        const place = places.get(record);
        if (place?.isWoken) place.sleeper.wake();
      }
    }
  }
}

/** This OS thread's answer to `WakeReason.Death`. */
export function recheckWaiters(): void {
  for (const place of places.values()) place.recheck();
}

/** Takes a dead OS thread out of every queue, and passes on the wake-ups that it never used. */
export function evictWaitersOf(osThread: number): void {
  records.freeRecordsOf(osThread, (key) => {
    for (let oldest; (oldest = records.findOldest(key)) !== null;) {
      if (wakeRecord(oldest.record, key, oldest.ticket)) return;
    }
  });
}
