// The PLACE word of a Ractor's cell, by which one worker, and only one, comes to run it.
//
//   bits 0-1 state    bit 2 reserved for its spawner    bits 3-6 attempt    bits 7-30 node
//
//   OFFERED -> OFFERED elsewhere, attempt + 1    its spawner, which still has its arguments and mail
//   OFFERED -> STARTED here, attempt + 1         its spawner, to run it itself
//   OFFERED -> WITHDRAWN                         its spawner, to kill it
//   OFFERED -> PINNED                            a sender whose message could not follow it elsewhere
//   OFFERED or PINNED -> STARTED                 the node that the word names
//
// Invariants:
// - Every change is a compare-and-swap, and STARTED and WITHDRAWN are final.
// - An offer and each message carry the word that their sender saw, and count only if its attempt is still the
//   current one. After a move the spawner sends all of them again, in order. So each arrives once, and none overtakes.
// - A node that holds a stale offer holds no reference, so the cell may have been reused. It checks the generation on
//   both sides of its swap. If it has won a later Ractor by mistake, that one was on offer to this same node, and is
//   started when its own offer arrives.
import { CELL_WORDS, cells, cellWords } from '#runtime:cells';

export const OFFERED = 0;
export const PINNED = 1;
export const STARTED = 2;
export const WITHDRAWN = 3;
const STATE_MASK = 3;
/** The spawner means to run it itself. The node that has the offer starts it only if the spawner is slow to. */
export const RESERVED = 4;
const ATTEMPT_SHIFT = 3;
export const LAST_ATTEMPT = 15;
const NODE_SHIFT = 7;

export const stateOf = (place: number): number => place & STATE_MASK;
export const attemptOf = (place: number): number => (place >> ATTEMPT_SHIFT) & LAST_ATTEMPT;
export const nodeOf = (place: number): number => place >> NODE_SHIFT;
export const makePlace = (node: number, attempt: number, bits: number): number =>
  (node << NODE_SHIFT) | (attempt << ATTEMPT_SHIFT) | bits;

const withState = (place: number, state: number): number => (place & ~STATE_MASK) | state;

export const isSameAttempt = (a: number, b: number): boolean => ((a ^ b) & ~STATE_MASK) === 0;

export const placeOf = (cell: number): number => Atomics.load(cellWords, cell * CELL_WORDS + cells.PLACE);
export const generationOf = (cell: number): number => Atomics.load(cellWords, cell * CELL_WORDS + cells.GENERATION);

function swap(cell: number, from: number, to: number): boolean {
  return Atomics.compareExchange(cellWords, cell * CELL_WORDS + cells.PLACE, from, to) === from;
}

/** Whether what was sent for `place` still counts. The reads are plain: a late yes is put right by `claim`. */
export function isCurrent(cell: number, generation: number, place: number): boolean {
  const base = cell * CELL_WORDS;
  const current = cellWords[base + cells.PLACE];
  return (
    isSameAttempt(current, place) && stateOf(current) !== WITHDRAWN && cellWords[base + cells.GENERATION] === generation
  );
}

/** Makes the Ractor stay where it is, and returns that place. The caller holds a reference. */
export function pin(cell: number): number {
  for (;;) {
    const place = placeOf(cell);
    if (stateOf(place) !== OFFERED) return place;
    if (swap(cell, place, withState(place, PINNED))) return withState(place, PINNED);
  }
}

/** For the spawner: offers it to another node, or as STARTED takes it. Returns the new place, or -1 if it is too late. */
export function reoffer(cell: number, offered: number, node: number, state = OFFERED): number {
  const next = makePlace(node, attemptOf(offered) + 1, state);
  return swap(cell, offered, next) ? next : -1;
}

/** For the spawner: makes sure that it never starts. */
export function withdraw(cell: number, offered: number): boolean {
  return swap(cell, offered, withState(offered, WITHDRAWN));
}

/** For the node that has the offer, once: whether it is the one to run the Ractor. */
export function claim(cell: number, generation: number, offered: number): boolean {
  while (generationOf(cell) === generation) {
    const place = placeOf(cell);
    if (!isSameAttempt(place, offered) || stateOf(place) === WITHDRAWN) return false;
    if (stateOf(place) === STARTED || swap(cell, place, withState(place, STARTED)))
      return generationOf(cell) === generation;
  }
  return false;
}
