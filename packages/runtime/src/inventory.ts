// What the other packages leave for `manycore/inspect` to find, without either importing the other.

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
