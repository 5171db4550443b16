// All that other packages may use of cells.
export * as cells from '../memory/cells.js';
export { allocateCell, cellsEnd, freeCell } from '../memory/cell-pool.js';
export {
  CELL_WORDS,
  CellFlag,
  cellFloats,
  cellWords,
  flagsOf,
  MAIN_CELL,
  readCellName,
  setFlags,
  writeCellName,
} from '../memory/cells.js';
