// A handle that is moved while a write is under way, or a file that is sent during a call, leaves that work with the
// sender. The receiver's turn comes when it is done, so bytes keep their order.
// Handovers are numbered, and the numbers may wrap.
import { holdersOf } from './close-wait.js';
import { table, wakeRows } from './own-row.js';
import { HANDOVERS_BEGUN, HANDOVERS_DONE, MOVES } from './table.js';

const next = (slot: number, counter: number): number =>
  (Atomics.add(table.words, table.slotBase(slot) + counter, 1) + 1) | 0;

export const numberMove = (slot: number): number => next(slot, MOVES);
export const beginHandover = (slot: number): number => next(slot, HANDOVERS_BEGUN);

export function isHandedOver(slot: number, handover: number): boolean {
  return ((Atomics.load(table.words, table.slotBase(slot) + HANDOVERS_DONE) - handover) | 0) >= 0;
}

export function endHandover(slot: number, handover: number): void {
  const word = table.slotBase(slot) + HANDOVERS_DONE;
  for (
    let done = Atomics.load(table.words, word);
    ((done - handover) | 0) < 0;
    done = Atomics.load(table.words, word)
  ) {
    Atomics.compareExchange(table.words, word, done, handover);
  }
  wakeRows(holdersOf(table, slot), slot);
}
