import type { Port } from '../port/port.js';
import type { Notice } from './types.js';

/** The ports that monitor one Ractor. One that was added twice is told twice. */
export class Monitors {
  private readonly counts = new Map<Port<Notice>, number>();
  /** Closed ports are dropped each time that their number has doubled. */
  private sweepAt = 8;

  get size(): number {
    return this.counts.size;
  }

  add(port: Port<Notice>): void {
    const { counts } = this;
    if (counts.size >= this.sweepAt) {
      for (const each of counts.keys()) if (each.closed) counts.delete(each);
      this.sweepAt = Math.max(8, 2 * counts.size);
    }
    counts.set(port, (counts.get(port) ?? 0) + 1);
  }

  remove(port: Port<Notice>): void {
    this.counts.delete(port);
  }

  list(): Port<Notice>[] {
    return [...this.counts].flatMap(([port, count]) => Array<Port<Notice>>(count).fill(port));
  }
}
