/** Up to here a scan is faster than hashing. */
const SCANNED = 24;
/** V8 refuses a collection of more than 2^24 entries. */
const TABLE_SIZE = 1 << 23;

/** Numbers the objects of one message, to find cycles and aliases. */
export class Seen {
  private count = 0;
  private readonly first: (object | null)[] = Array.from({ length: SCANNED }, () => null);
  /** The objects after the first few. Most messages have no alias, and a set finds that out in one look-up. */
  private later: Set<object> | null = null;
  /** Takes over from `later` once a number is needed. */
  private tables: Map<object, number>[] | null = null;

  /** The number of `value` if it was seen before. Otherwise it gets the next number, and the result is -1. */
  visit(value: object): number {
    const count = this.count;
    if (count >= SCANNED) return this.visitHashed(value);
    const first = this.first;
    for (let i = 0; i < count; i++) if (first[i] === value) return i;
    first[count] = value;
    this.count = count + 1;
    return -1;
  }

  has(value: object): boolean {
    if (this.tables) return this.tables.some((table) => table.has(value));
    return this.later ? this.later.has(value) : this.first.includes(value);
  }

  /** Takes back the latest visit. */
  forget(value: object): void {
    if (--this.count < SCANNED) {
      this.first[this.count] = null;
      this.later = this.tables = null;
    }
    this.later?.delete(value);
    this.tables?.at(-1)!.delete(value);
  }

  /** Every object, in the order of their numbers. */
  list(): object[] {
    if (this.tables) return this.tables.flatMap((table) => [...table.keys()]);
    return this.later ? [...this.later] : (this.first.slice(0, this.count) as object[]);
  }

  clear(): void {
    const first = this.first;
    for (let i = Math.min(this.count, SCANNED) - 1; i >= 0; i--) first[i] = null;
    this.count = 0;
    this.later = this.tables = null;
  }

  private visitHashed(value: object): number {
    if (this.tables === null) {
      const later = (this.later ??= new Set(this.first as object[]));
      if (this.count < TABLE_SIZE && later.add(value).size > this.count) {
        this.count++;
        return -1;
      }
      const table = new Map<object, number>();
      for (const object of later) table.set(object, table.size);
      this.tables = [table];
      this.later = null;
    }
    const tables = this.tables;
    for (let i = 0; i < tables.length; i++) {
      const number = tables[i].get(value);
      if (number !== undefined) return number;
    }
    if (tables[tables.length - 1].size >= TABLE_SIZE) tables.push(new Map());
    tables[tables.length - 1].set(value, this.count++);
    return -1;
  }
}
