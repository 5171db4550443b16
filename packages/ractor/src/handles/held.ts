// A bit for each cell that a worker holds a reference to, so that the main thread can release them if the worker dies.
// A worker writes only its own row; the main thread clears it afterwards. Slots beyond the table have no row.
import { noteHeldByNative } from '#runtime';
import { FIRST_CELL, MAX_CELLS } from '#runtime/memory/cells';
import { cellsEnd } from '#runtime/memory/cell-pool';
import { isMainNode, isNativeThread, selfNode, slotOf } from '#runtime/memory/nodes';
import { region } from '#runtime/memory/regions';

const ROW_WORDS = MAX_CELLS / 32;
const words = new Int32Array(region('held'));

function rowOf(node: number): Int32Array {
  return words.subarray(slotOf(node) * ROW_WORDS, (slotOf(node) + 1) * ROW_WORDS);
}

const ownRow = isMainNode || isNativeThread ? new Int32Array(0) : rowOf(selfNode);

export function noteHeld(cell: number, isHeld: boolean): void {
  if (isNativeThread) return noteHeldByNative(cell, isHeld);
  const index = cell - FIRST_CELL;
  if (index < 0 || index >> 5 >= ownRow.length) return;
  if (isHeld) ownRow[index >> 5] |= 1 << index;
  else ownRow[index >> 5] &= ~(1 << index);
}

/** The cells that a dead node held. Its row is left empty. */
export function takeHeldBy(node: number): number[] {
  const row = rowOf(node).subarray(0, Math.ceil((cellsEnd() - FIRST_CELL) / 32));
  const cells: number[] = [];
  for (let word = 0; word < row.length; word++) {
    if (row[word] === 0) continue;
    for (let bit = 0; bit < 32; bit++) if (row[word] & (1 << bit)) cells.push(FIRST_CELL + word * 32 + bit);
    row[word] = 0;
  }
  return cells;
}
