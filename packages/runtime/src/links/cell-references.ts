// A cell's REFERENCES counts the other nodes that hold it and the packets that name it; its owner frees it at zero.
// Anyone may add. A reference that may be the last is given up by a message to the cell owner, so that it cannot overtake
// what its holder has sent to that port before.
import { CELL_OWNER, CELL_WORDS, cellWords, FIRST_CELL, REFERENCES } from '../memory/cells.js';
import { countDown, Counted, countUp, subjectOf } from '../memory/ledger.js';
import { isAlive, isNativeThread, MAIN_NODE, selfNode } from '../memory/nodes.js';
import { sendTo } from './links.js';
import { Kind, type MessageHandler } from './records.js';

/** For the cell owner, after each release. */
export const cellHooks = { onReleased(_cell: number, _left: number): void {} };

export function ownerOfCell(cell: number): number {
  const cellOwner = Atomics.load(cellWords, cell * CELL_WORDS + CELL_OWNER);
  return cellOwner === selfNode || isAlive(cellOwner) ? cellOwner : MAIN_NODE;
}

export const referencesTo = (cell: number): number => Atomics.load(cellWords, cell * CELL_WORDS + REFERENCES);

const drop = (cell: number): number =>
  countDown(subjectOf(Counted.Cell, cell), cellWords, cell * CELL_WORDS + REFERENCES);

/** For `Sendable.subjects`. */
export const subjectsOfCell = (cell: number): number[] => (cell < FIRST_CELL ? [] : [subjectOf(Counted.Cell, cell)]);

/** Keeps a cell from being freed. The caller must know that it is in use now. */
export function retainCell(cell: number): void {
  if (cell >= FIRST_CELL) countUp(subjectOf(Counted.Cell, cell), cellWords, cell * CELL_WORDS + REFERENCES);
}

export function releaseCell(cell: number): void {
  if (cell < FIRST_CELL) return;
  const cellOwner = ownerOfCell(cell);
  if (cellOwner !== selfNode || isNativeThread) {
    if (!sendTo(cellOwner, Kind.Release, cell)) releaseCell(cell);
  } else {
    cellHooks.onReleased(cell, drop(cell));
  }
}

/** Gives up a reference when this node holds another. */
export function releaseSpareReference(cell: number): void {
  if (cell >= FIRST_CELL) drop(cell);
}

export const receiveRelease: MessageHandler = (_from, cell) => releaseCell(cell);
