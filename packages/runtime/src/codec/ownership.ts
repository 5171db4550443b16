// A packet owns one reference to each handle in it, until it is unpacked or discarded.
import { types } from 'node:util';
import { MessagePort, type Transferable } from 'node:worker_threads';
import { copyBytes } from './binary.js';
import { Decoder } from './decoder.js';
import { copyRange, copyWords, corrupt, Flag, type Packet, WORDWISE_BYTES } from './format.js';
import { isObject, isTransferOnly } from './kinds.js';
import { wordsOf } from './output.js';
import { type Sendable, sendableById } from './sendables.js';
import type { Share } from './share.js';
import { shareById } from './share-table.js';
import { giveMemoryBack, Snapshot, takeMemory } from './snapshot.js';

const SLAB_BYTES = 4096;

/** Small packets share a slab, since a Buffer of their own would cost more than the rest of a send. */
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
let slabWords = wordsOf(slab);
let slabUsed = 0;

/** An owned copy that takes over the packet's references, for sending or unpacking later. Its start is 8-aligned. */
export function keep(packet: Packet): Packet {
  const size = packet.end - packet.start;
  let bytes: Buffer = slab;
  let words: Int32Array | null = slabWords;
  let start = slabUsed;
  if (size > SLAB_BYTES / 4) {
    bytes = takeMemory((size + 7) & ~7);
    words = null;
    start = 0;
  } else {
    if (start + size > SLAB_BYTES) {
      bytes = slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      words = slabWords = wordsOf(slab);
      start = 0;
    }
    slabUsed = (start + size + 7) & ~7;
  }
  const source = packet.words;
  if (size > WORDWISE_BYTES || !source) copyRange(packet.bytes, packet.start, bytes, start, size);
  else copyWords(source, packet.start, words!, start >> 2, size);
  const end = start + size;
  if (packet.isPlain)
    return { bytes, words, start, end, attachments: null, transfers: null, shared: null, isPlain: true };
  const shared = bytes[start] & Flag.Shares ? (packet.shared ?? new Trailer(packet).shares()) : null;
  const attachments = packet.attachments?.map(keptAttachment) ?? null;
  return { bytes, words, start, end, attachments, transfers: transfersOf(packet), shared, isPlain: false };
}

const keptAttachment = (item: unknown): unknown => (item instanceof Snapshot ? item.kept() : item);

/** As `discard`, for a packet from `keep` that nothing else holds. Its memory is used again. */
export function recycle(packet: Packet | null): void {
  if (packet === null) return;
  discard(packet);
  if (packet.words === null) giveMemoryBack(packet.bytes);
  for (const item of packet.attachments ?? []) if (item instanceof Snapshot && !item.isGiven) giveMemoryBack(item);
}

const isTransferred = (item: unknown): boolean =>
  isObject(item) && !ArrayBuffer.isView(item) && (types.isArrayBuffer(item) || isTransferOnly(item));

/** A packet from a link has no transfer list, but needs one again if it is sent on. */
function transfersOf({ attachments, transfers }: Packet): Transferable[] | null {
  if (transfers !== null || attachments === null) return transfers;
  const found = attachments.filter(isTransferred);
  return found.length > 0 ? (found as Transferable[]) : null;
}

function retainReferences(packet: Packet): void {
  if (packet.attachments) for (const item of packet.attachments) if (item instanceof Snapshot) item.isGiven = false;
  if (hasTrailer(packet)) for (const { sendable, token } of new Trailer(packet).references) sendable.retain(token);
}

/** What the packet holds references to, as the ledger names them. */
export function subjectsIn(packet: Packet): number[] {
  const subjects: number[] = [];
  if (!hasTrailer(packet)) return subjects;
  for (const { sendable, token } of new Trailer(packet).references) {
    if (sendable.subjects !== undefined) subjects.push(...sendable.subjects(token));
  }
  return subjects;
}

/** Takes one more set of references, so that the packet may be sent once more. False if it has transfers. */
export function retain(packet: Packet): boolean {
  if (packet.isPlain) return true;
  if (transfersOf(packet) !== null) return false;
  retainReferences(packet);
  return true;
}

/** A second owned packet with references of its own. Null if it holds a moved MessagePort or the like. */
export function duplicate(packet: Packet): Packet | null {
  const transfers = transfersOf(packet);
  if (transfers && !transfers.every(types.isArrayBuffer)) return null;
  retainReferences(packet);
  const copy = keep(packet);
  if (transfers) {
    copy.attachments = copy.attachments!.map((item) =>
      types.isArrayBuffer(item) ? copyBytes(new Uint8Array(item), item as ArrayBuffer) : item,
    );
    copy.transfers = copy.attachments.filter(types.isArrayBuffer) as ArrayBuffer[];
  }
  return copy;
}

/** Releases the packet's references without reading its value. */
export function discard(packet: Packet | null): void {
  if (packet === null) return;
  if (hasTrailer(packet)) for (const { sendable, token } of new Trailer(packet).references) sendable.release(token);
  closePortsIn(packet);
}

/** The other end of a port that nobody will receive should see it close. */
export function closePortsIn(packet: Packet): void {
  if (packet.attachments) for (const item of packet.attachments) if (item instanceof MessagePort) item.close();
}

export interface Reference {
  sendable: Sendable;
  token: unknown;
}

export function hasTrailer(packet: Packet): boolean {
  return (packet.bytes[packet.start] & Flag.Trailer) !== 0;
}

/** Reads what a packet refers to outside itself. */
export class Trailer {
  /** Where the packet's value ends. */
  readonly start: number;
  readonly references: Reference[] = [];
  private readonly shareIds: number[] | null = null;

  constructor(private readonly packet: Packet) {
    const decoder = new Decoder();
    decoder.bytes = packet.bytes;
    decoder.attachments = packet.attachments;
    decoder.objects = packet.bytes[packet.start] & Flag.Aliases ? [] : null;
    decoder.end = packet.end;
    decoder.position = Math.max(packet.start, packet.end - 4);
    this.start = packet.start + decoder.int32();
    decoder.end -= 4;
    if (this.start <= packet.start || this.start > decoder.end) throw corrupt('its trailer is out of place');
    decoder.position = this.start;
    for (let count = decoder.count(); count > 0; count--) (this.shareIds ??= []).push(decoder.double());
    for (let count = decoder.count(); count > 0; count--) {
      this.references.push({ sendable: sendableById(decoder.varint()), token: decoder.value() });
    }
  }

  /** An id is good only while its packet is the one being taken from a link, so a packet that is kept lists these. */
  shares(): Share[] | null {
    return (this.packet.shared as Share[] | null) ?? this.shareIds?.map(shareById) ?? null;
  }
}
