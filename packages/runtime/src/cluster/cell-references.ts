// A cell's REFERENCES counts the other nodes that hold it and the packets that name it; its keeper frees it at zero.
// Anyone may add. A reference that may be the last is given up by a message to the keeper, so that it cannot overtake
// what its holder has sent to that port before.
import { CELL_WORDS, cellWords, FIRST_CELL, KEEPER, REFERENCES } from '../memory/cells.js';
import { countDown, Counted, countUp, releaseOrphansBy, subjectOf } from '../memory/ledger.js';
import { isAlive, isNativeThread, MAIN_NODE, selfNode } from '../memory/nodes.js';
import { Kind, onMessage } from './kinds.js';
import { sendTo } from './links.js';

/** For the keeper, after each release. */
export const cellHooks = { onReleased(_cell: number, _left: number): void {} };

export function keeperOf(cell: number): number {
  const keeper = Atomics.load(cellWords, cell * CELL_WORDS + KEEPER);
  return isAlive(keeper) ? keeper : MAIN_NODE;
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
  const keeper = keeperOf(cell);
  if (keeper !== selfNode || isNativeThread) {
    if (!sendTo(keeper, Kind.Release, cell)) releaseCell(cell);
  } else {
    cellHooks.onReleased(cell, drop(cell));
  }
}

/** Gives up a reference when this node holds another. */
export function releaseSpareReference(cell: number): void {
  if (cell >= FIRST_CELL) drop(cell);
}

onMessage(Kind.Release, (_from, cell) => releaseCell(cell));
releaseOrphansBy(Counted.Cell, releaseCell);
