import { Decoder } from './decoder.js';
import { corrupt, Flag, type Packet } from './format.js';
import { type Sendable, sendableById } from './sendables.js';
import { shareById } from './share-table.js';
import type { Share } from './share.js';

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
  private readonly packet: Packet;

  constructor(packet: Packet) {
    this.packet = packet;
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
