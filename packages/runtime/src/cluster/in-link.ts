import type { Packet } from '../codec/format.js';
import { unstage } from '../codec/staging.js';
import { takeIn } from '../memory/ledger.js';
import { nodeFloats, RECEIVED, selfBase } from '../memory/nodes.js';
import { holdProcess, releaseProcess } from '../scheduler/scheduler.js';
import { receiveFrom } from './channels.js';
import { bellOf, bells } from './doorbell.js';
import { handlers, linkObserver, type MessageHandler } from './kinds.js';
import { consignmentWord, HAS_CONSIGNMENT, HAS_PACKET, HAS_POSTED, KIND_MASK, type Posted } from './record.js';
import { EMPTY, JUMPED, RECORD_HEADER_WORDS, RingReader } from './ring.js';
import * as arena from './ring-arena.js';

const { ringWords: words, ringBytes } = arena;
const RECEIVED_COUNT = selfBase / 2 + RECEIVED;

const readerFor = (ring: arena.RingId): RingReader => new RingReader(words, arena.baseOf(ring), arena.capacityOf(ring));

function pointAt(view: Packet, record: number): Packet {
  view.start = (record + RECORD_HEADER_WORDS) * 4;
  view.end = view.start + words[record + 1];
  return view;
}

/** This node's end of another's link to it. Packets are read where they lie. */
export class InLink {
  readonly from: number;
  /** The ring that is being read, or 0 while the link rests. */
  ring: arena.RingId = 0;
  private reader = null as unknown as RingReader;
  /** Rings that the writer has opened since it gave this one back. */
  private readonly laterRings: arena.RingId[] = [];
  private readonly view: Packet = {
    bytes: ringBytes,
    start: 0,
    end: 0,
    attachments: null,
    transfers: null,
    shared: null,
  };
  private sequence = 0;
  /** The next record's posted part is on a port that has not arrived yet. */
  private isStalled = false;

  constructor(from: number) {
    this.from = from;
  }

  adopt(ring: arena.RingId): void {
    if (this.ring === 0) this.read(ring);
    else this.laterRings.push(ring);
  }

  private read(ring: arena.RingId): void {
    this.ring = ring;
    if (ring !== 0) this.reader = readerFor(ring);
  }

  hasMessage(): boolean {
    return this.ring !== 0 && this.reader.hasRecord() && !this.isStalled;
  }

  /** Handles up to `limit` messages, and says whether there were any. */
  poll(limit: number): boolean {
    let count = 0;
    while (count < limit && this.ring !== 0) {
      const at = this.reader.peek();
      if (at === EMPTY) break;
      if (at === JUMPED) this.followJump();
      else if (this.dispatch(at)) count++;
      else break;
    }
    if (count === 0) return false;
    nodeFloats[RECEIVED_COUNT] += count;
    if (this.ring !== 0 && this.reader.release()) bells.wake(bellOf(this.from));
    return true;
  }

  setStalled(isStalled: boolean): void {
    if (isStalled === this.isStalled) return;
    this.isStalled = isStalled;
    if (isStalled) holdProcess();
    else releaseProcess();
  }

  private followJump(): void {
    const successor = this.reader.tag;
    arena.freeRing(this.ring);
    this.read(successor || (this.laterRings.shift() ?? 0));
  }

  private dispatch(at: number): boolean {
    const { tag } = this.reader;
    let packet = tag & HAS_PACKET ? pointAt(this.view, at) : null;
    if (tag & HAS_POSTED) {
      const posted = receiveFrom(this.from) as Posted | undefined;
      this.setStalled(posted === undefined);
      if (posted === undefined) return false;
      packet = { ...(packet as Packet), attachments: unstage(posted.attachments) };
      if (posted.bytes !== null)
        Object.assign(packet, { bytes: Buffer.from(posted.bytes), start: 0, end: posted.bytes.byteLength });
    }
    this.reader.advance();
    if (tag & HAS_CONSIGNMENT) takeIn(words[consignmentWord(at, words[at + 1])]);
    const kind = tag & KIND_MASK;
    this.sequence++;
    if (linkObserver.current !== null) linkObserver.current.received(this.from, kind, this.sequence);
    (handlers[kind] as MessageHandler)(this.from, words[at + 2], words[at + 3], words[at + 4], packet, words[at + 5]);
    return true;
  }
}
