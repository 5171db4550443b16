import type { Packet } from '../codec/format.js';
import { holdProcess, releaseProcess } from '../core/loop.js';
import { bellOf, ringBell } from '../memory/bell.js';
import { acceptNotes } from '../memory/ledger.js';
import { nodeFloats, RECEIVED, selfBase } from '../memory/nodes.js';
import { receiveFrom } from './channels.js';
import {
  handlers,
  HAS_NOTES,
  HAS_PACKET,
  HAS_POSTED,
  IS_PLAIN,
  KIND_MASK,
  linkObserver,
  type MessageHandler,
  notesWord,
  type Posted,
} from './records.js';
import { EMPTY, JUMPED, RECORD_HEADER_WORDS, RingReader } from './ring.js';
import * as arena from './ring-arena.js';
import { unstage } from './staging.js';

const { ringWords: words, ringBytes } = arena;
const RECEIVED_COUNT = selfBase / 2 + RECEIVED;

const readerFor = (ring: arena.RingId): RingReader => new RingReader(words, arena.baseOf(ring), arena.capacityOf(ring));

/** This node's end of another's link to it. Packets are read where they lie. */
export class InLink {
  readonly from: number;
  /** The ring that is being read, or 0 while the link rests. */
  ring: arena.RingId = 0;
  reader = null as unknown as RingReader;
  /** Rings that the writer has opened since it gave this one back. */
  private readonly laterRings: arena.RingId[] = [];
  private readonly view: Packet = {
    bytes: ringBytes,
    start: 0,
    end: 0,
    attachments: null,
    transfers: null,
    shared: null,
    isPlain: false,
  };
  private sequence = 0;
  /** The next record's posted part is on a port that has not arrived yet. */
  isStalled = false;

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

  /** Handles up to `limit` messages, and says whether there were any. */
  poll(limit: number): boolean {
    const { from, view } = this;
    const ring = words;
    let count = 0;
    while (count < limit && this.ring !== 0) {
      const at = this.reader.read();
      if (at === EMPTY) break;
      if (at === JUMPED) {
        this.followJump();
        continue;
      }
      const { tag } = this.reader;
      view.end = (view.start = (at + RECORD_HEADER_WORDS) * 4) + ring[at + 1];
      const packet = (view.isPlain = (tag & IS_PLAIN) !== 0) ? view : this.openRecord(at, tag);
      if (packet === undefined) break;
      count++;
      this.sequence++;
      if (linkObserver.current !== null) linkObserver.current.received(from, tag & KIND_MASK, this.sequence);
      (handlers[tag & KIND_MASK] as MessageHandler)(
        from,
        ring[at + 2],
        ring[at + 3],
        ring[at + 4],
        packet,
        ring[at + 5],
      );
    }
    if (count === 0) return false;
    nodeFloats[RECEIVED_COUNT] += count;
    if (this.reader.hasRoomToRelease && this.ring !== 0 && this.reader.release()) ringBell(bellOf(from), false);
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

  /** Takes the record's notes, and gives its whole packet. Undefined while the port with its posted part is on the way. */
  private openRecord(at: number, tag: number): Packet | null | undefined {
    let packet = tag & HAS_PACKET ? this.view : null;
    if (tag & HAS_POSTED) {
      const posted = receiveFrom(this.from) as Posted | undefined;
      this.setStalled(posted === undefined);
      if (posted === undefined) return void this.reader.unread(at);
      packet = { ...this.view, attachments: unstage(posted.attachments) };
      if (posted.bytes !== null)
        Object.assign(packet, { bytes: Buffer.from(posted.bytes), start: 0, end: posted.bytes.byteLength });
    }
    if (tag & HAS_NOTES) acceptNotes(words[notesWord(at, words[at + 1])]);
    return packet;
  }
}
