import { CellFlag, flagsOf } from '#runtime/memory/cells';
import type { Ending } from './outcome.js';

/** The cell's flag for each Ending. */
const FLAGS = [CellFlag.Done, CellFlag.Killed, CellFlag.Failed, CellFlag.Failed];
export const ENDED = CellFlag.Done | CellFlag.Killed | CellFlag.Failed;

export const flagsForEnding = (ending: Ending): number => FLAGS[ending] | CellFlag.Closed;

/** Whether the Ractor in this cell has ended, although the news may still be on its way. */
export const hasEnded = (cell: number): boolean => (flagsOf(cell) & ENDED) !== 0;
