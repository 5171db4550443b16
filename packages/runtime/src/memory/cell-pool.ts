// Each node allocates from a free list of its own, and trades with the others a batch at a time.
import { RactorError } from '../errors.js';
import * as cells from './cells.js';
import { FREE_CELL, FREE_CELLS, nodeWords, selfBase } from './nodes.js';
import { region } from './regions.js';

const { CELL_WORDS, cellWords, FIRST_CELL, MAX_CELLS, NEXT_BATCH, NEXT_FREE } = cells;
const BATCH = 64;
const FIRST_FREE = selfBase + FREE_CELL;
const FREE_COUNT = selfBase + FREE_CELLS;
const longWords = new BigInt64Array(region('cells'), 0, 2);

/** One more than the highest cell ever used. */
export const cellsEnd = (): number => FIRST_CELL + Math.min(Atomics.load(cellWords, cells.CELLS_USED), MAX_CELLS);

/** A cell that is all zero but for its generation. */
export function allocateCell(): number {
  if (nodeWords[FIRST_FREE] === 0) {
    nodeWords[FIRST_FREE] = popBatch() || newBatch();
    nodeWords[FREE_COUNT] = BATCH;
  }
  const cell = nodeWords[FIRST_FREE];
  nodeWords[FIRST_FREE] = cellWords[cell * CELL_WORDS + NEXT_FREE];
  nodeWords[FREE_COUNT]--;
  return cell;
}

export function freeCell(cell: number): void {
  const base = cell * CELL_WORDS;
  Atomics.add(cellWords, base + cells.GENERATION, 1);
  for (let word = cells.FLAGS; word <= cells.CAPACITY; word++) cellWords[base + word] = 0;
  cellWords[base + cells.NAME] = 0;
  for (let word = cells.REFERENCES; word < CELL_WORDS; word++) cellWords[base + word] = 0;
  cellWords[base + NEXT_FREE] = nodeWords[FIRST_FREE];
  nodeWords[FIRST_FREE] = cell;
  if (++nodeWords[FREE_COUNT] >= 4 * BATCH) giveBackBatch();
}

function newBatch(): number {
  const isFull = Atomics.load(cellWords, cells.CELLS_USED) >= MAX_CELLS;
  const offset = isFull ? MAX_CELLS : Atomics.add(cellWords, cells.CELLS_USED, BATCH);
  if (offset >= MAX_CELLS) {
    throw new RactorError(
      `the limit of ${MAX_CELLS} live Ractors and shared ports is reached: let Ractors end, and drop their handles` +
        (MAX_CELLS < 1 << 21 ? '. It is this low because of the limit on memory (ulimit -d)' : ''),
    );
  }
  const first = FIRST_CELL + offset;
  for (let cell = first; cell < first + BATCH - 1; cell++) cellWords[cell * CELL_WORDS + NEXT_FREE] = cell + 1;
  return first;
}

const cellOf = (top: bigint): number => Number(top & 0xffffffffn);

function replaceTop(top: bigint, cell: number): boolean {
  const next = BigInt.asIntN(64, (((top >> 32n) + 1n) << 32n) | BigInt(cell));
  return Atomics.compareExchange(longWords, cells.FREE_BATCHES, top, next) === top;
}

function popBatch(): number {
  for (;;) {
    const top = Atomics.load(longWords, cells.FREE_BATCHES);
    const first = cellOf(top);
    if (first === 0 || replaceTop(top, cellWords[first * CELL_WORDS + NEXT_BATCH])) return first;
  }
}

function giveBackBatch(): void {
  const first = nodeWords[FIRST_FREE];
  let last = first;
  for (let i = 1; i < BATCH; i++) last = cellWords[last * CELL_WORDS + NEXT_FREE];
  nodeWords[FIRST_FREE] = cellWords[last * CELL_WORDS + NEXT_FREE];
  nodeWords[FREE_COUNT] -= BATCH;
  cellWords[last * CELL_WORDS + NEXT_FREE] = 0;
  for (;;) {
    const top = Atomics.load(longWords, cells.FREE_BATCHES);
    cellWords[first * CELL_WORDS + NEXT_BATCH] = cellOf(top);
    if (replaceTop(top, first)) return;
  }
}
