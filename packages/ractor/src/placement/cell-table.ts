const PAGE_BITS = 6;
const PAGE_CELLS = 1 << PAGE_BITS;
const SPARE_PAGES = 16;

class Page<T> {
  size = 0;
  readonly slots: (T | undefined)[] = Array<T | undefined>(PAGE_CELLS).fill(undefined);
}

/**
 * A map from cells to objects of this node. Cells are small numbers that come in runs, so it needs no hashing. A Map that
 * has an entry added and deleted for every Ractor spends most of its time rebuilding itself.
 */
export class CellTable<T> {
  size = 0;
  private readonly pages: (Page<T> | undefined)[] = [];
  private readonly spare: Page<T>[] = [];

  get(cell: number): T | undefined {
    const at = cell >> PAGE_BITS;
    return at < this.pages.length ? this.pages[at]?.slots[cell & (PAGE_CELLS - 1)] : undefined;
  }

  has(cell: number): boolean {
    return this.get(cell) !== undefined;
  }

  set(cell: number, value: T): void {
    const { pages } = this;
    const at = cell >> PAGE_BITS;
    while (pages.length <= at) pages.push(undefined);
    const page = (pages[at] ??= this.spare.pop() ?? new Page());
    if (page.slots[cell & (PAGE_CELLS - 1)] === undefined) {
      page.size++;
      this.size++;
    }
    page.slots[cell & (PAGE_CELLS - 1)] = value;
  }

  delete(cell: number): boolean {
    const at = cell >> PAGE_BITS;
    const page = at < this.pages.length ? this.pages[at] : undefined;
    if (page?.slots[cell & (PAGE_CELLS - 1)] === undefined) return false;
    page.slots[cell & (PAGE_CELLS - 1)] = undefined;
    this.size--;
    if (--page.size > 0) return true;
    this.pages[at] = undefined;
    if (this.spare.length < SPARE_PAGES) this.spare.push(page);
    return true;
  }

  /** A copy, in the order of the cells. */
  values(): T[] {
    return this.pages.flatMap((page) => page?.slots.filter((value) => value !== undefined) ?? []);
  }
}
