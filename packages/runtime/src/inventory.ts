// What the other packages leave for `manycore/inspect` to find, without either importing the other.
import { CELL_WORDS, cellWords, NAME, NAME_WORDS } from './memory/cells.js';

/** One line of a dump. An id is never reused within its type. */
export interface InventoryItem {
  type: string;
  id: number | string;
  name?: string;
  [detail: string]: unknown;
}

/** Neither method may change what it looks at. */
export interface Inventory {
  list(): InventoryItem[];
  /** The item for the `subject` of a wait, if it is one of this inventory's. */
  identify(subject: object): InventoryItem | undefined;
}

export const inventories: Inventory[] = [];

export function addInventory(inventory: Inventory): void {
  inventories.push(inventory);
}

const NAME_BYTES = 4 * NAME_WORDS;
const CUT = '…';

const nameBytes = (cell: number): Buffer => Buffer.from(cellWords.buffer, 4 * (cell * CELL_WORDS + NAME), NAME_BYTES);

export function writeCellName(cell: number, name: string): void {
  const bytes = nameBytes(cell).fill(0);
  if (Buffer.byteLength(name) <= NAME_BYTES) bytes.write(name);
  else bytes.write(CUT, bytes.write(name, 0, NAME_BYTES - Buffer.byteLength(CUT)));
}

export function readCellName(cell: number): string | undefined {
  if (cellWords[cell * CELL_WORDS + NAME] === 0) return undefined;
  const bytes = nameBytes(cell);
  const end = bytes.indexOf(0);
  return bytes.toString('utf8', 0, end < 0 ? NAME_BYTES : end);
}
