// When each message between workers was sent. A worker that is busy finds its messages late, and whoever they wake has
// been waiting since then.
//
// The table is in the 'inspect' region. An entry is two 64-bit floats, a message's tag and its time.
// The sender writes it before it publishes the message, which orders that before the receiver's read. Entries are
// overwritten without care: a message whose tag is gone just has no time.
import { clockOffset, monotonicNow } from '#runtime:basics';
import { Kind, type LinkObserver } from '#runtime:calls';
import { selfNode } from '#runtime:memory';
import { Fifo, scheduler } from '#runtime:scheduler';
import type { GreenThread } from '#runtime:threads';
import { ARRIVAL_ENTRIES as ENTRIES, arrivalTable as table } from '../region.js';

const tagOf = (from: number, to: number, sequence: number): number =>
  (Math.imul(from + 1, 0x9e3779b1) + Math.imul(to + 1, 0x85ebca6b) + sequence) | 0;

const WAKING_KINDS: readonly number[] = [
  Kind.Mail,
  Kind.Exit,
  Kind.PoolCall,
  Kind.PoolAnswer,
  Kind.MethodCall,
  Kind.MethodAnswer,
];

export class Arrivals implements LinkObserver {
  /** When the messages were sent that have come in this tick, since a thread last ran, and have woken nobody yet. */
  private readonly times = new Fifo<number>();
  private epoch = 0;

  sent(to: number, kind: number, sequence: number): void {
    if (!WAKING_KINDS.includes(kind)) return;
    const tag = tagOf(selfNode, to, sequence);
    const at = 2 * (tag & (ENTRIES - 1));
    table[at] = tag;
    table[at + 1] = monotonicNow();
  }

  received(from: number, kind: number, sequence: number): void {
    if (!WAKING_KINDS.includes(kind)) return;
    const tag = tagOf(from, selfNode, sequence);
    const at = 2 * (tag & (ENTRIES - 1));
    if (this.epoch !== scheduler.epoch) this.forget();
    this.epoch = scheduler.epoch;
    this.times.push(table[at] === tag ? table[at + 1] - clockOffset : Infinity);
  }

  /** When the message that has woken `thread` was sent, or Infinity. */
  takeFor(thread: GreenThread): number {
    if (this.times.size === 0 || this.epoch !== scheduler.epoch) return Infinity;
    // A generator is ready as its message is received. Async code is resumed after the whole batch, in order.
    return thread.generator === null ? this.times.shift() : this.times.pop();
  }

  forget(): void {
    while (this.times.size > 0) this.times.pop();
  }
}
