import { PENDING, type Pending, Wait } from '#runtime:waits';
import { listen, QueueEntry } from '#runtime:workers';
import type { Queued } from '../channel/channel.js';
import { table } from '../descriptors/own-row.js';
import { RELEASED } from '../descriptors/table.js';
import { closedByAnother } from '../errors.js';
import type { Face } from './operation.js';

/** Begins the close, and sleeps until the number is released. That happens whether or not this wait is still there. */
export class Close extends Wait<void> {
  private readonly face: Face;
  private readonly finishes: 'forgotten writes' | 'all writes';
  private flushing: Queued[] | null = null;
  private place: QueueEntry | null = null;

  /** Every operation but the writes that it `finishes` is interrupted. */
  constructor(face: Face, finishes: 'forgotten writes' | 'all writes' = 'forgotten writes') {
    super();
    face.channel.checkNotMoved();
    this.face = face;
    this.finishes = finishes;
  }

  protected attempt(): void | Pending {
    const { descriptor } = this.face.channel;
    if (this.flushing === null) this.beginClose();
    if (!descriptor.isReleased) {
      listen();
      (this.place ??= new QueueEntry(table.words, table.slotBase(descriptor.slot) + RELEASED, this)).park();
      this.holdProcess();
      if (!descriptor.isReleased) return PENDING;
    }
    this.place?.leave();
    const error = descriptor.closeError;
    descriptor.closeError = null;
    if (error !== null) throw error;
  }

  private beginClose(): void {
    const { channel } = this.face;
    const { descriptor } = channel;
    const queued = channel.isOpen ? channel.queue.toArray() : [];
    this.flushing = queued.filter((each) => (this.finishes === 'all writes' ? each.isWrite : each.isForgotten));
    for (const write of this.flushing) write.finishesFirst = true;
    // The owner of an external file goes on from where the reading stopped.
    if (channel.facts.externalFd !== undefined) descriptor.borrow(() => channel.unread());
    descriptor.beginClose();
  }

  protected override withdraw(): void {
    this.place?.leave();
    for (const write of this.flushing ?? []) write.abort(closedByAnother());
    this.face.channel.descriptor.giveUpWrites();
  }

  describe(): string {
    return `the last user to leave ${this.face.channel}, to close it`;
  }

  override get subject(): object {
    return this.face;
  }
}
