// A Ractor's cell must outlast any native thread that may touch its GVL. The reference is noted in that thread's slot,
// so that the main thread can release it if the node dies.
import { releaseCell, retainCell } from '../../cluster/index.js';
import { baseOf } from '../agents.js';
import { CALL_CELL, words } from '../memory.js';

export function holdCallCell(agent: number, cell: number): void {
  retainCell(cell);
  Atomics.store(words, baseOf(agent) + CALL_CELL, cell);
}

export function releaseCallCell(agent: number): void {
  const cell = Atomics.exchange(words, baseOf(agent) + CALL_CELL, 0);
  if (cell !== 0) releaseCell(cell);
}
