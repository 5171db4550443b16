import { copyRange, copyWords, type Packet, WORDWISE_BYTES } from '../codec/format.js';
import { closePortsIn, keep } from '../codec/ownership.js';
import { ringDoorbell } from '../core/doorbell.js';
import { Fifo } from '../core/fifo.js';
import { holdProcess, releaseProcess } from '../core/loop.js';
import { bellOf, ringBell } from '../memory/bell.js';
import { acceptNotes } from '../memory/ledger.js';
import { NEW_LINKS, nodeBase, nodeFloats, nodeWords, RECEIVED, selfBase, selfNode } from '../memory/nodes.js';
import { postTo, receiveFrom } from './channels.js';
import { handlers, KIND_MASK, linkObserver, type MessageHandler } from './records.js';
import { EMPTY, JUMPED, RECORD_HEADER_WORDS, RingReader, RingWriter } from './ring.js';
import * as arena from './ring-arena.js';
import { RING_CAPACITIES, ringBytes as bytes, ringWords as words } from './ring-arena.js';
import { spinning } from './spin.js';
import { stage, unstage } from './staging.js';

const CLOSED = -1;
const LARGEST_RING = RING_CAPACITIES[RING_CAPACITIES.length - 1];

// What a link puts in a ring record. The tag is the message's kind and these flags; the words after the header are the
// payload's length and the four arguments.

const HAS_PACKET = 64;
/** A `Posted` was sent by MessagePort before the record, which keeps its place in the order. */
const HAS_POSTED = 128;
/** The record has one more word, after the payload: the first of the message's notes (see memory/ledger.ts). */
const HAS_NOTES = 256;
/** With HAS_PACKET: it is plain, and all in the record. */
const IS_PLAIN = 512;

/** The size of a record with this payload, in words: whole cache lines, so that a short one is fetched in one go. */
const recordWords = (length: number, notes: number): number =>
  ((RECORD_HEADER_WORDS * 4 + length + (notes === 0 ? 0 : 4) + 63) >> 6) << 4;

const notesWord = (record: number, length: number): number => record + RECORD_HEADER_WORDS + ((length + 3) >> 2);

/** The packet's bytes, if they were too many for the ring, and its attachments. V8 clones a flat array the fastest. */
type Posted = [bytes: ArrayBuffer | null, ...staged: unknown[]];

export interface Message {
  kind: number;
  a: number;
  b: number;
  c: number;
  d: number;
  packet: Packet | null;
}

interface Unsent extends Message {
  notes: number;
}

/** The links that hold messages for which their ring has no room. */
export const spilling = new Set<OutLink>();

/** `baseOf` may lengthen the views of the arena, so it comes first. */
function writerFor(ring: arena.RingId): RingWriter {
  const base = arena.baseOf(ring);
  return new RingWriter(words, base, arena.capacityOf(ring));
}

/** This node's end of its link to another. It never blocks and never drops. */
export class OutLink {
  readonly bell: number;
  sequence = 0;
  /** Its node while it has a ring. Otherwise it must be opened before use. */
  openTo = CLOSED;
  private writer = null as unknown as RingWriter;
  private firstRing = 0;
  spill: Fifo<Unsent> | null = null;

  constructor(readonly to: number) {
    this.bell = bellOf(to);
  }

  open(): void {
    this.firstRing = arena.offerRing(selfNode, this.to);
    this.writer = writerFor(this.firstRing);
    this.openTo = this.to;
    Atomics.store(nodeWords, nodeBase(this.to) + NEW_LINKS, 1);
  }

  get isOpen(): boolean {
    return this.openTo !== CLOSED;
  }

  get isLarge(): boolean {
    return this.writer.capacity > RING_CAPACITIES[1];
  }

  /** Gives the ring back, for the reader to free. Never before the reader has found it, so that rings keep their order. */
  rest(): void {
    if (this.spill !== null || arena.isStillOffered(this.firstRing, selfNode)) return;
    this.openTo = CLOSED;
    this.writer.jumpTo(0);
    ringBell(this.bell, false);
  }

  /** For a message that `write` did not take. */
  hold(kind: number, a: number, b: number, c: number, d: number, packet: Packet | null, notes: number): void {
    if (this.spill === null) {
      this.spill = new Fifo();
      spilling.add(this);
      holdProcess();
    }
    this.spill.push({ kind, a, b, c, d, packet: packet && keep(packet), notes });
    this.flush();
  }

  /** Whether the oldest spilled message would now be written. */
  canFlush(): boolean {
    const { packet, notes } = (this.spill as Fifo<Unsent>).at(0);
    const size = recordWords(packet === null ? 0 : packet.end - packet.start, notes);
    this.writer.wantRoom();
    return this.writer.reserve(size * 4 > this.writer.capacity ? recordWords(0, notes) : size) >= 0;
  }

  flush(): boolean {
    const spill = this.spill as Fifo<Unsent>;
    const before = spill.size;
    for (; spill.size > 0; spill.shift()) {
      const { kind, a, b, c, d, packet, notes } = spill.at(0);
      if (!this.write(kind, a, b, c, d, packet, notes)) break;
    }
    if (spill.size === before) return false;
    ringDoorbell(this.to);
    if (spill.size === 0) this.takeSpill();
    return true;
  }

  /** The reader is dead. The references in what was never written are left to the ledger. */
  close(): void {
    const spill = this.takeSpill();
    while (spill !== null && spill.size > 0) {
      const { packet } = spill.shift();
      if (packet !== null) closePortsIn(packet);
    }
  }

  private takeSpill(): Fifo<Unsent> | null {
    const { spill } = this;
    this.spill = null;
    if (spilling.delete(this)) releaseProcess();
    return spill;
  }

  /** False if the ring has no room. The caller rings the doorbell. */
  write(kind: number, a: number, b: number, c: number, d: number, packet: Packet | null, notes: number): boolean {
    let length = packet === null ? 0 : packet.end - packet.start;
    // `recordWords`, written out, since every message would call it.
    let size = ((RECORD_HEADER_WORDS * 4 + length + (notes === 0 ? 0 : 4) + 63) >> 6) << 4;
    let at = this.writer.reserve(size);
    let tag = kind | (HAS_PACKET | IS_PLAIN);
    if (at < 0 || !packet?.isPlain) {
      if (at < 0) at = this.reserveInLargerRing(size);
      const isOversized = at < 0 && size * 4 > this.writer.capacity;
      if (isOversized) at = this.reserveInLargerRing((size = recordWords((length = 0), notes)));
      if (at < 0) return false;
      tag = packet === null ? kind : kind | HAS_PACKET;
      if (packet !== null && (isOversized || packet.attachments !== null)) {
        tag |= HAS_POSTED;
        this.post(packet, isOversized);
      }
      if (notes !== 0) {
        tag |= HAS_NOTES;
        words[notesWord(at, length)] = notes;
      }
    }
    const ring = words;
    if (length > 0) {
      const { start, words: source } = packet!;
      const to = at + RECORD_HEADER_WORDS;
      if (length <= WORDWISE_BYTES && source) {
        copyWords(source, start, ring, to, length);
      } else {
        copyRange(packet!.bytes, start, bytes, 4 * to, length);
        spinning.sentBytes = length;
      }
    }
    ring[at + 1] = length;
    ring[at + 2] = a;
    ring[at + 3] = b;
    ring[at + 4] = c;
    ring[at + 5] = d;
    this.writer.publish(at, size, tag);
    return true;
  }

  private reserveInLargerRing(size: number): number {
    const at = this.writer.reserve(size);
    if (at >= 0 || this.writer.capacity === LARGEST_RING) return at;
    const capacity = RING_CAPACITIES.find((words) => words > this.writer.capacity && size * 4 <= words);
    const ring = capacity === undefined ? 0 : arena.successorRing(selfNode, this.to, capacity);
    if (ring === 0) return -1;
    this.writer.jumpTo(ring);
    this.writer = writerFor(ring);
    return this.writer.reserve(size);
  }

  private post(packet: Packet, withBytes: boolean): void {
    const transfers = packet.transfers?.slice() ?? [];
    const posted: Posted = [null];
    if (withBytes) {
      const copy = Buffer.allocUnsafeSlow(packet.end - packet.start);
      packet.bytes.copy(copy, 0, packet.start, packet.end);
      transfers.push((posted[0] = copy.buffer as ArrayBuffer));
    }
    for (const item of packet.attachments ?? []) posted.push(stage(item, transfers));
    postTo(this.to, posted, transfers);
  }
}

const RECEIVED_COUNT = selfBase / 2 + RECEIVED;

/** This node's end of another's link to it. Packets are read where they lie. */
export class InLink {
  /** The ring that is being read, or 0 while the link rests. */
  ring: arena.RingId = 0;
  reader = null as unknown as RingReader;
  /** Rings that the writer has opened since it gave this one back. */
  private readonly laterRings: arena.RingId[] = [];
  private readonly view: Packet = {
    bytes,
    words,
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

  constructor(readonly from: number) {}

  adopt(ring: arena.RingId): void {
    if (this.ring === 0) this.read(ring);
    else this.laterRings.push(ring);
  }

  private read(ring: arena.RingId): void {
    this.ring = ring;
    if (ring === 0) return;
    const base = arena.baseOf(ring);
    this.reader = new RingReader(words, base, arena.capacityOf(ring));
    this.view.bytes = bytes;
    this.view.words = words;
  }

  /** Handles up to `limit` messages, and says how many. With `only`, it stops at one that has another handler. */
  poll(limit: number, only?: MessageHandler): number {
    const { from, view } = this;
    let count = 0;
    while (count < limit && this.ring !== 0) {
      const at = this.reader.read();
      if (at === EMPTY) break;
      if (at === JUMPED) {
        this.followJump();
        continue;
      }
      const { tag } = this.reader;
      const handler = handlers[tag & KIND_MASK] as MessageHandler;
      if (only !== undefined && handler !== only) {
        this.reader.unread(at);
        break;
      }
      const ring = words;
      view.end = (view.start = (at + RECORD_HEADER_WORDS) * 4) + ring[at + 1];
      view.isPlain = (tag & IS_PLAIN) !== 0;
      const packet = view.isPlain ? view : this.openRecord(at, tag);
      if (packet === undefined) break;
      count++;
      this.sequence++;
      if (linkObserver.current !== null) linkObserver.current.received(from, tag & KIND_MASK, this.sequence);
      handler(from, ring[at + 2], ring[at + 3], ring[at + 4], packet, ring[at + 5]);
    }
    if (count === 0) return 0;
    nodeFloats[RECEIVED_COUNT] += count;
    if (this.reader.hasRoomToRelease && this.ring !== 0 && this.reader.release()) ringBell(bellOf(from), false);
    return count;
  }

  /** Whether a message that it has yet to handle `matches`. It only reads, and `unseen` answers for those that it cannot. */
  has(matches: (kind: number, firstArgument: number) => boolean, unseen: boolean): boolean {
    if (this.ring === 0) return false;
    for (let reader = this.reader.lookAhead(), at; (at = reader.read()) !== EMPTY;) {
      const { tag } = reader;
      if (at === JUMPED && tag === 0) return unseen && this.laterRings.length > 0;
      if (at === JUMPED) reader = new RingReader(words, arena.baseOf(tag), arena.capacityOf(tag));
      else if (matches(tag & KIND_MASK, words[at + 2])) return true;
    }
    return false;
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
      packet = { ...this.view, attachments: posted.length === 1 ? null : posted.slice(1).map(unstage) };
      const [whole] = posted;
      if (whole !== null)
        Object.assign(packet, { bytes: Buffer.from(whole), words: null, start: 0, end: whole.byteLength });
    }
    if (tag & HAS_NOTES) acceptNotes(words[notesWord(at, words[at + 1])]);
    return packet;
  }
}
