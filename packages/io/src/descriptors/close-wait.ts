// Close-wait: OPEN -> CLOSING -> RELEASING -> CLOSED. The caller of each step holds a reference to the slot.
//
// - A node touches the number only between an `enter` that returned true and its `leave`.
// - While only its maker has a descriptor, that node counts its users by itself: see `Descriptor.publish`.
// - A user sets its bit and then reads the state; a closer sets the state and then reads the bits. So either the user
//   sees that it may not enter, or the closer sees the user, and wakes it.
// - Whoever finds the slot CLOSING with no bit set claims the release: the closer, or the last to leave. So the number
//   is released exactly once, even if the closer is killed.
// - The releaser stores CLOSED, then wakes the closers asleep on the condition and reads who holds the slot. A closer
//   parks, and a new holder sets its bit, before reading the state. So nobody misses the end.
import { wakeAll } from '#runtime:workers';
import { bitOf, CLOSED, CLOSING, OPEN, RELEASED, RELEASING, ROWS_USED, STATE, type Table } from './table.js';

export function stateOf(table: Table, slot: number): number {
  return Atomics.load(table.words, table.slotBase(slot) + STATE);
}

/** Whether the number may be used. `leave` must follow either way. */
export function enter(table: Table, row: number, slot: number): boolean {
  Atomics.or(table.words, table.usesWord(row, slot), bitOf(slot));
  return stateOf(table, slot) === OPEN;
}

/** Whether the caller must now close the number, and then call `finishRelease`. */
export function leave(table: Table, row: number, slot: number): boolean {
  Atomics.and(table.words, table.usesWord(row, slot), ~bitOf(slot));
  return claimRelease(table, row, slot);
}

/** Whether the caller is the first closer, who must wake `usersOf` the slot and then call `claimRelease`. */
export function beginClose(table: Table, slot: number): boolean {
  return Atomics.compareExchange(table.words, table.slotBase(slot) + STATE, OPEN, CLOSING) === OPEN;
}

/** Whether the caller must now close the number, and then call `finishRelease`. */
export function claimRelease(table: Table, row: number, slot: number): boolean {
  if (stateOf(table, slot) !== CLOSING || usersOf(table, slot).length > 0) return false;
  return Atomics.compareExchange(table.words, table.slotBase(slot) + STATE, CLOSING, RELEASING + row) === CLOSING;
}

/** Wakes the closers. The caller must then tell `holdersOf` the slot, so that they let go of it. */
export function finishRelease(table: Table, slot: number): void {
  Atomics.store(table.words, table.slotBase(slot) + STATE, CLOSED);
  wakeAll(table.words, table.slotBase(slot) + RELEASED);
}

export const usersOf = (table: Table, slot: number): number[] => rowsWithBit(table, slot, 0);
export const holdersOf = (table: Table, slot: number): number[] => rowsWithBit(table, slot, table.bitWords);

function rowsWithBit(table: Table, slot: number, offset: number): number[] {
  const rows: number[] = [];
  for (let row = 0, used = Atomics.load(table.words, ROWS_USED); row < used; row++) {
    if (Atomics.load(table.words, table.usesWord(row, slot) + offset) & bitOf(slot)) rows.push(row);
  }
  return rows;
}
