// Carries a packet over plain postMessage, to and from threads that have no links.
import type { Transferable } from 'node:worker_threads';
import { acceptNotes, addressNotes } from '../memory/ledger.js';
import type { Packet } from './format.js';
import { discard, hasTrailer, keep, retain, subjectsIn, Trailer } from './ownership.js';
import { packShare } from './pack.js';
import { inOrderOfNeed, type Share } from './share.js';
import { adoptShare, track } from './share-table.js';
import { Snapshot } from './snapshot.js';

interface Parcel {
  bytes: Uint8Array;
  attachments: unknown[] | null;
}

export interface Postable extends Parcel {
  /** Pass this as the transfer list. */
  transfers: Transferable[];
  /** The shareables that the packet needs, each after those that it needs itself. */
  shares: (Parcel & { id: number })[];
  /** Its references, and once it has been addressed, their notes in the ledger. */
  subjects: number[];
  notes: number;
}

/** Adds to `transfers`. */
function parcelOf({ bytes, start, end, attachments }: Packet, transfers: Transferable[]): Parcel {
  const postable = (item: unknown): unknown => (item instanceof Snapshot ? item.takeFor(transfers) : item);
  return { bytes: new Uint8Array(bytes.subarray(start, end)), attachments: attachments?.map(postable) ?? null };
}

function packetOf({ bytes, attachments }: Parcel): Packet {
  const buffer = Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
  return {
    bytes: buffer,
    words: null,
    start: 0,
    end: buffer.length,
    attachments,
    transfers: null,
    shared: null,
    isPlain: false,
  };
}

/** Takes over the packet's references. */
export function toPostable(packet: Packet): Postable {
  const transfers = [...(packet.transfers ?? [])];
  const postable: Postable = {
    ...parcelOf(packet, transfers),
    transfers,
    shares: [],
    subjects: subjectsIn(packet),
    notes: 0,
  };
  if (postable.bytes.length > 4096) postable.transfers.push(postable.bytes.buffer as ArrayBuffer);
  const done = new Set<Share>();
  inOrderOfNeed(
    (hasTrailer(packet) && new Trailer(packet).shares()) || [],
    (share) => done.has(share),
    (share) => {
      done.add(share);
      track(share);
      const image = imageToSend(share);
      postable.shares.push({ ...parcelOf(image, transfers), id: share.id });
      for (const subject of subjectsIn(image)) postable.subjects.push(subject);
    },
  );
  return postable;
}

/** Addresses its references to an OS thread. It must then be posted there. */
export function addressPostable(postable: Postable, osThread: number): Postable {
  postable.notes = addressNotes(postable.subjects.splice(0), osThread);
  return postable;
}

/** An owned packet, as `keep` gives. */
export function fromPostable(data: Postable): Packet {
  acceptNotes(data.notes);
  // A WeakRef keeps its target until the end of the job, so the table has these shares for as long as that takes.
  for (const share of data.shares) adoptShare(share.id, keepImage(packetOf(share)));
  const packet = packetOf(data);
  return data.shares.length > 0 || data.attachments ? keep(packet) : packet;
}

// The image of a share is the packet that carries its objects to another thread.

const unreachable = new FinalizationRegistry<Packet>(discard);

/** A packet of `share` with references of its own, to be sent once. */
export function imageToSend(share: Share): Packet {
  if (share.image === null) return packShare(share);
  retain(share.image);
  return share.image;
}

/** Keeps a received image. It may be read any number of times, so its references last until it is collected. */
export function keepImage(packet: Packet): Packet {
  const image = keep(packet);
  if (hasTrailer(image)) unreachable.register(image, { ...image, shared: null });
  return image;
}
