// The memory that rings are cut from. A directory lists every block ever cut; blocks are reused, never joined.
//
//   word 0, 1   blocks listed, words cut                 anyone adds
//   word 16     SILENT_WORD; the entries begin at 32     nobody
//   entry       STATE, FROM, TO, BASE, CAPACITY          the claimer writes all but STATE, while it is CLAIMED
//
// A block goes FREE -> CLAIMED (by compare-and-swap) -> OFFERED or IN_USE (its writer) -> IN_USE (its reader) -> FREE.
// The reader frees a ring that it has left. When a node dies, the other end frees all their rings, or the main thread
// does if that is dead too.
import { RactorError } from '../errors.js';
import { region } from '../memory/regions.js';
import { resetRing, RING_HEADER_WORDS } from './ring.js';

/** A link starts with the smallest ring, and moves to the next whenever one is full. */
export const RING_CAPACITIES = [256, 2048, 16_384, 131_072];

const BLOCKS = 0;
const WORDS_CUT = 1;
/** Always 0, and on a cache line that is never written. */
export const SILENT_WORD = 16;
const DIRECTORY = 32;
const ENTRY_WORDS = 5;
const [STATE, FROM, TO, BASE, CAPACITY] = [0, 1, 2, 3, 4];
const [FREE, CLAIMED, OFFERED, IN_USE] = [1, 2, 3, 4];

const FIRST_BLOCK = 1 << 21;
const ARENA_WORDS = (1 << 26) - FIRST_BLOCK;
/** The arena grows by this many words. */
const STEP = 1 << 18;

/** Views of the arena. `baseOf` replaces them with longer ones when it must, so keep no copy. */
export let ringWords: Int32Array;
export let ringBytes: Buffer;
let viewEnd = 0;

function reach(end: number): void {
  const length = Math.ceil(end / STEP) * STEP;
  const buffer = region('rings', 4 * length);
  ringWords = new Int32Array(buffer, 0, length);
  ringBytes = Buffer.from(buffer, 0, 4 * length);
  viewEnd = length;
}
reach(FIRST_BLOCK + STEP);

/** A ring is named by the offset of its directory entry. */
export type RingId = number;

export function baseOf(ring: RingId): number {
  const base = ringWords[ring + BASE];
  const end = base + RING_HEADER_WORDS + ringWords[ring + CAPACITY];
  if (end > viewEnd) reach(end);
  return base;
}

export const capacityOf = (ring: RingId): number => ringWords[ring + CAPACITY];
export const writerOf = (ring: RingId): number => ringWords[ring + FROM];

const directoryEnd = (): number => DIRECTORY + Atomics.load(ringWords, BLOCKS) * ENTRY_WORDS;

function claimFree(capacity: number): RingId {
  for (let ring = DIRECTORY, end = directoryEnd(); ring < end; ring += ENTRY_WORDS) {
    if (ringWords[ring + STATE] !== FREE || capacityOf(ring) !== capacity) continue;
    if (Atomics.compareExchange(ringWords, ring + STATE, FREE, CLAIMED) === FREE) return ring;
  }
  return 0;
}

function cut(capacity: number, limit: number): RingId {
  const size = RING_HEADER_WORDS + capacity;
  const wanted = Atomics.load(ringWords, WORDS_CUT) + size;
  if (wanted > limit) return 0;
  // Before the words are cut, so that attempts for which there is no memory do not use the arena up.
  if (FIRST_BLOCK + wanted > viewEnd) reach(FIRST_BLOCK + wanted);
  const offset = Atomics.add(ringWords, WORDS_CUT, size);
  if (offset + size > ARENA_WORDS) return 0;
  const ring = DIRECTORY + Atomics.add(ringWords, BLOCKS, 1) * ENTRY_WORDS;
  ringWords[ring + BASE] = FIRST_BLOCK + offset;
  ringWords[ring + CAPACITY] = capacity;
  return ring;
}

function prepare(ring: RingId, from: number, to: number, state: number): RingId {
  const base = baseOf(ring);
  resetRing(ringWords, base);
  ringWords[ring + FROM] = from;
  ringWords[ring + TO] = to;
  Atomics.store(ringWords, ring + STATE, state);
  return ring;
}

const usedUp = () => new RactorError('the memory for links between workers is used up: run fewer workers');

/** Enough for 100 first rings. */
const RESERVE = 1 << 15;

/** Refuses a new worker while a caller can be told. Later, the want of a ring would strike the library's own messages. */
export function checkRoomForWorker(): void {
  const wanted = Atomics.load(ringWords, WORDS_CUT) + RESERVE;
  if (wanted <= ARENA_WORDS) {
    if (FIRST_BLOCK + wanted > viewEnd) reach(FIRST_BLOCK + wanted);
    return;
  }
  let free = 0;
  for (let ring = DIRECTORY, end = directoryEnd(); ring < end; ring += ENTRY_WORDS) {
    if (ringWords[ring + STATE] === FREE && capacityOf(ring) === RING_CAPACITIES[0]) free++;
  }
  // One for each way between it and the main thread.
  if (free < 2) throw usedUp();
}

/** The first ring of a link, for `to` to find with `adoptOffered`. */
export function offerRing(from: number, to: number): RingId {
  const ring = claimFree(RING_CAPACITIES[0]) || cut(RING_CAPACITIES[0], ARENA_WORDS);
  if (ring === 0) throw usedUp();
  return prepare(ring, from, to, OFFERED);
}

/** A larger ring for a link, or 0. Half the arena is kept for first rings, since a link can spill instead of grow. */
export function successorRing(from: number, to: number, capacity: number): RingId {
  try {
    const ring = claimFree(capacity) || cut(capacity, ARENA_WORDS / 2);
    return ring && prepare(ring, from, to, IN_USE);
  } catch (error) {
    if (error instanceof RactorError) return 0;
    throw error;
  }
}

export function adoptOffered(reader: number): RingId[] {
  const rings: RingId[] = [];
  for (let ring = DIRECTORY, end = directoryEnd(); ring < end; ring += ENTRY_WORDS) {
    if (ringWords[ring + STATE] !== OFFERED) continue;
    if (Atomics.load(ringWords, ring + STATE) !== OFFERED || ringWords[ring + TO] !== reader) continue;
    Atomics.store(ringWords, ring + STATE, IN_USE);
    rings.push(ring);
  }
  return rings;
}

export function isStillOffered(ring: RingId, from: number): boolean {
  return Atomics.load(ringWords, ring + STATE) === OFFERED && writerOf(ring) === from;
}

export function freeRing(ring: RingId): void {
  Atomics.store(ringWords, ring + STATE, FREE);
}

/** The rings in use whose ends pass `test`. */
export function findRings(test: (from: number, to: number) => boolean): RingId[] {
  const rings: RingId[] = [];
  for (let ring = DIRECTORY, end = directoryEnd(); ring < end; ring += ENTRY_WORDS) {
    const isInUse = Atomics.load(ringWords, ring + STATE) >= OFFERED;
    if (isInUse && test(ringWords[ring + FROM], ringWords[ring + TO])) rings.push(ring);
  }
  return rings;
}

export function arenaBytesInUse(): number {
  return findRings(() => true).reduce((sum, ring) => sum + (RING_HEADER_WORDS + capacityOf(ring)) * 4, 0);
}
