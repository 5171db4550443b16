// Taking and giving up slots and rows.
//
// REFERENCES counts one for each row that holds the slot and one for each message that carries it. Only the owner of a
// reference adds another, so a count of zero is final. A termination waits while a bit and its count change. A node that
// runs out of memory between the two leaks a reference; it never loses one.
import * as layout from './table.js';
import { bitOf, FREE, OPEN, REFERENCES, ROWS_USED, SLOTS_USED, SLOTS_VACANT, STATE, type Table } from './table.js';

/** A row for `node`, or -1 if all are taken. */
export function takeRow(table: Table, node: number): number {
  const { words } = table;
  for (let row = 0; row < table.rows; row++) {
    if (Atomics.compareExchange(words, table.rowBase(row) + layout.OCCUPANT, 0, node + 1) !== 0) continue;
    for (let used = Atomics.load(words, ROWS_USED); used <= row; used = Atomics.load(words, ROWS_USED)) {
      Atomics.compareExchange(words, ROWS_USED, used, row + 1);
    }
    return row;
  }
  return -1;
}

/** The node in a row, or -1. */
export function occupantOf(table: Table, row: number): number {
  return Atomics.load(table.words, table.rowBase(row) + layout.OCCUPANT) - 1;
}

let lastTaken = 0;

function findSlot(table: Table): number {
  const { words } = table;
  const take = (slot: number) => Atomics.compareExchange(words, table.slotBase(slot) + STATE, FREE, OPEN) === FREE;
  for (;;) {
    const used = Atomics.load(words, SLOTS_USED);
    const isFull = used === table.slots;
    // The table is searched only while a quarter of it is vacant, so a search takes four steps on average.
    if (isFull || Atomics.load(words, SLOTS_VACANT) * 4 > used) {
      for (let step = 1; step <= used; step++) if (take((lastTaken + step) % used)) return (lastTaken + step) % used;
      if (isFull) return -1;
    }
    if (Atomics.compareExchange(words, SLOTS_USED, used, used + 1) !== used) continue;
    Atomics.add(words, SLOTS_VACANT, 1);
    if (take(used)) return used;
  }
}

/** An open slot with one reference, which `hold` turns into a row's; or -1 if the table is full. */
export function takeSlot(table: Table, fd: number, traits: number): number {
  const slot = findSlot(table);
  if (slot < 0) return slot;
  const { words } = table;
  const base = table.slotBase(slot);
  lastTaken = slot;
  Atomics.sub(words, SLOTS_VACANT, 1);
  words[base + layout.FD] = fd;
  words[base + layout.TRAITS] = traits;
  words[base + layout.SERIAL]++;
  words[base + layout.HANDOVERS_BEGUN] = words[base + layout.HANDOVERS_DONE] = 0;
  Atomics.store(words, base + REFERENCES, 1);
  return slot;
}

/** Gives up a reference. The last one frees the slot, and gets the number to close if nobody has; otherwise -1. */
export function dropReference(table: Table, slot: number): number {
  const { words } = table;
  const base = table.slotBase(slot);
  if (Atomics.sub(words, base + REFERENCES, 1) !== 1) return -1;
  const fd = words[base + layout.FD];
  // The slot's next use is OPEN before it has its number, and must not seem to own this one meanwhile.
  words[base + layout.FD] = -1;
  const state = Atomics.exchange(words, base + STATE, FREE);
  Atomics.add(words, SLOTS_VACANT, 1);
  return state === OPEN || state === layout.CLOSING ? fd : -1;
}

/** Makes a reference the row's own. */
export function hold(table: Table, row: number, slot: number): void {
  Atomics.or(table.words, table.holdsWord(row, slot), bitOf(slot));
}

/** Undoes `hold`, and goes on as `dropReference`. */
export function letGo(table: Table, row: number, slot: number): number {
  Atomics.and(table.words, table.holdsWord(row, slot), ~bitOf(slot));
  return dropReference(table, slot);
}

export function slotsHeldBy(table: Table, row: number): number[] {
  const slots: number[] = [];
  for (let slot = 0, used = Atomics.load(table.words, SLOTS_USED); slot < used; slot++) {
    if (Atomics.load(table.words, table.holdsWord(row, slot)) & bitOf(slot)) slots.push(slot);
  }
  return slots;
}
