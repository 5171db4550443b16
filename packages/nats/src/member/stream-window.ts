import { WINDOW_BYTES, WINDOW_ITEMS } from '#runtime:calls';
import { ClosedError } from '#runtime:errors';
import { TICKS_PER_LEASE } from './clock.js';

/** How far a stream is ahead of its reader. Both ends keep one. The totals wrap, as they do on the wire. */
export class StreamWindow {
  takenItems = 0;
  takenBytes = 0;
  private items = 0;
  private bytes = 0;
  private fullTicks = 0;

  get isFull(): boolean {
    return ((this.items - this.takenItems) | 0) >= WINDOW_ITEMS || ((this.bytes - this.takenBytes) | 0) >= WINDOW_BYTES;
  }

  /** Counts an item, and gives the size that it counts with. */
  add(bytes: number): number {
    const size = Math.min(bytes, WINDOW_BYTES);
    this.items++;
    this.bytes += size;
    this.fullTicks = 0;
    return size;
  }

  /** Called at each tick of a member that is leaving, which must not wait for ever for a reader. */
  hasStoodStill(): boolean {
    return this.isFull && ++this.fullTicks > TICKS_PER_LEASE;
  }
}

export const stoodStill = (): Error =>
  new ClosedError(
    'the stream stood still for a lease while a member was leaving: read it to its end, or call return()',
  );
