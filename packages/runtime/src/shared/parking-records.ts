// A process-wide table that finds a parked waiter by its queue's key and its ticket. Because waiters are found here, a
// queue itself is four words that can live anywhere, and nothing points into it.
//
// A record is four words:
//   STAMP  64 bits: key, ticket and state; 0 when unused. The owner stores PARKED or 0. Anyone may swap PARKED for
//          WOKEN, and the key and ticket in the same word keep that from hitting the record's next use.
//   OWNER  the waiter's OS thread, or 0. Claimed by compare-and-swap; cleared by the owner, or by whoever recovers from it.
//   LAP    the part of the key that the stamp has no room for. The owner writes it before the stamp.
//
// The table has levels of growing size, and a waiter goes deeper only if its few places in a level are taken. So a
// program with few waiters touches few pages.
import { ThreadError } from '../errors.js';
import { DEEPEST_LEVEL, longWords, raise, RECORDS, words } from '../memory/blocking-region.js';
import { selfOsThread } from '../memory/nodes.js';

const LEVEL_SIZES = [1 << 10, 1 << 13, 1 << 16, 1 << 19];
const PROBES = 6;

const PARKED = 1n;
const WOKEN = 2n;
/** How many keys a stamp can tell apart. */
export const KEY_LAP = 2 ** 29;

const stampAt = (record: number): number => RECORDS / 2 + record * 2;
const ownerAt = (record: number): number => RECORDS + record * 4 + 2;
const lapAt = (record: number): number => RECORDS + record * 4 + 3;

const parkedStamp = (key: number, ticket: number): bigint =>
  (BigInt(key & (KEY_LAP - 1)) << 34n) | (BigInt(ticket >>> 0) << 2n) | PARKED;
const keyOf = (record: number, stamp: bigint): number => words[lapAt(record)] * KEY_LAP + Number(stamp >> 34n);
const ticketOf = (stamp: bigint): number => Number(BigInt.asIntN(32, stamp >> 2n));

/** The first of a waiter's places, down to level `deepest`, that passes `test`; otherwise -1. */
function probe(key: number, ticket: number, deepest: number, test: (record: number, level: number) => boolean): number {
  const hash = Math.imul(key, 0x9e3779b1) + ticket;
  for (let level = 0, start = 0; level <= deepest; start += LEVEL_SIZES[level++]) {
    for (let step = 0; step < PROBES; step++) {
      const record = start + ((hash + step * 40_503) & (LEVEL_SIZES[level] - 1));
      if (test(record, level)) return record;
    }
  }
  return -1;
}

export function claimRecord(key: number, ticket: number): number {
  const found = probe(key, ticket, LEVEL_SIZES.length - 1, (record, level) => {
    if (level > 0) raise(DEEPEST_LEVEL, level);
    return Atomics.compareExchange(words, ownerAt(record), 0, selfOsThread) === 0;
  });
  if (found < 0) {
    throw new ThreadError('too many threads wait on shared locks and conditions at once: let fewer of them wait');
  }
  words[lapAt(found)] = Math.floor(key / KEY_LAP);
  return found;
}

export function markParked(record: number, key: number, ticket: number): void {
  Atomics.store(longWords, stampAt(record), parkedStamp(key, ticket));
}

export function findParked(key: number, ticket: number): number {
  const stamp = parkedStamp(key, ticket);
  const deepest = Atomics.load(words, DEEPEST_LEVEL);
  const lap = Math.floor(key / KEY_LAP);
  const isIt = (record: number): boolean =>
    Atomics.load(longWords, stampAt(record)) === stamp && words[lapAt(record)] === lap;
  return probe(key, ticket, deepest, isIt);
}

/** The waiter's OS thread, or 0 if it is no longer parked there. */
export function markWoken(record: number, key: number, ticket: number): number {
  const owner = Atomics.load(words, ownerAt(record));
  const stamp = parkedStamp(key, ticket);
  return Atomics.compareExchange(longWords, stampAt(record), stamp, stamp - PARKED + WOKEN) === stamp ? owner : 0;
}

export function isWoken(record: number): boolean {
  return (Atomics.load(longWords, stampAt(record)) & WOKEN) !== 0n;
}

/** Says whether it had been woken. */
export function freeRecord(record: number): boolean {
  const stamp = Atomics.exchange(longWords, stampAt(record), 0n);
  Atomics.store(words, ownerAt(record), 0);
  return (stamp & WOKEN) !== 0n;
}

export function recordsInUse(): number {
  let count = 0;
  for (let level = Atomics.load(words, DEEPEST_LEVEL); level >= 0; level--) count += LEVEL_SIZES[level];
  return count;
}

/** The record and ticket of the oldest waiter with this key. It reads the whole table. */
export function findOldest(key: number): { record: number; ticket: number } | null {
  let oldest = null;
  for (let record = 0, end = recordsInUse(); record < end; record++) {
    const stamp = Atomics.load(longWords, stampAt(record));
    if (!(stamp & PARKED) || keyOf(record, stamp) !== key) continue;
    const ticket = ticketOf(stamp);
    if (oldest === null || ((ticket - oldest.ticket) | 0) < 0) oldest = { record, ticket };
  }
  return oldest;
}

/** Frees a dead OS thread's records. Each wake-up that it never used goes to `passOn` first, in case the caller dies too. */
export function freeRecordsOf(osThread: number, passOn: (key: number) => void): void {
  for (let record = 0, end = recordsInUse(); record < end; record++) {
    if (Atomics.load(words, ownerAt(record)) !== osThread) continue;
    let stamp = Atomics.load(longWords, stampAt(record));
    if (stamp & PARKED) stamp = Atomics.compareExchange(longWords, stampAt(record), stamp, 0n);
    if (stamp & WOKEN) passOn(keyOf(record, stamp));
    freeRecord(record);
  }
}
