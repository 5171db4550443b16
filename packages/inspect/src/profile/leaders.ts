/** Keeps the items with the highest scores, in bounded memory. */
export class Leaders<T> {
  private readonly items: T[] = [];
  private readonly limit: number;
  private readonly score: (item: T) => number;
  private lowest = -Infinity;

  constructor(limit: number, score: (item: T) => number) {
    this.limit = limit;
    this.score = score;
  }

  /** Whether an item with this score might be kept: a test to make before building a costly one. */
  admits(score: number): boolean {
    return score > this.lowest;
  }

  add(item: T): void {
    if (this.admits(this.score(item)) && this.items.push(item) >= 2 * this.limit) this.list();
  }

  /** Highest first. */
  list(): readonly T[] {
    const { items, limit, score } = this;
    items.sort((a, b) => score(b) - score(a));
    if (items.length >= limit) this.lowest = score(items[(items.length = limit) - 1]);
    return items;
  }
}
