// A packet owns one reference to each handle in it, until it is unpacked or discarded.
import { types } from 'node:util';
import { MessagePort, type Transferable } from 'node:worker_threads';
import { copyBytes } from './binary.js';
import { copyRange } from './copy.js';
import { Flag, type Packet } from './format.js';
import { isTransferOnly } from './host-objects.js';
import { isObject } from './kinds.js';
import { hasTrailer, Trailer } from './trailer.js';

const SLAB_BYTES = 4096;

/** Small packets share a slab, since a Buffer of their own would cost more than the rest of a send. */
let slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
let slabUsed = 0;

/** An owned copy that takes over the packet's references, for sending or unpacking later. Its start is 8-aligned. */
export function keep(packet: Packet): Packet {
  const { bytes: source, start: from, attachments } = packet;
  const size = packet.end - from;
  let bytes: Buffer;
  let start = 0;
  if (size > SLAB_BYTES / 4) {
    bytes = Buffer.allocUnsafeSlow((size + 7) & ~7);
  } else {
    if (slabUsed + size > SLAB_BYTES) {
      slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
      slabUsed = 0;
    }
    bytes = slab;
    start = slabUsed;
    slabUsed += (size + 7) & ~7;
  }
  copyRange(source, from, bytes, start, size);

  const shared = source[from] & Flag.Shares ? (packet.shared ?? new Trailer(packet).shares()) : null;
  return { bytes, start, end: start + size, attachments, transfers: transfersOf(packet), shared };
}

/** A packet from a link has no transfer list, but needs one again if it is sent on. */
function transfersOf({ attachments, transfers }: Packet): Transferable[] | null {
  if (transfers !== null || attachments === null) return transfers;
  const found = attachments.filter((item) => isObject(item) && (types.isArrayBuffer(item) || isTransferOnly(item)));
  return found.length > 0 ? (found as Transferable[]) : null;
}

function retainReferences(packet: Packet): void {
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
  if (transfersOf(packet) !== null) return false;
  retainReferences(packet);
  return true;
}

/** A second owned packet with references of its own. Null if it holds a moved MessagePort or the like. */
export function duplicate(packet: Packet): Packet | null {
  const transfers = transfersOf(packet);
  if (transfers && !transfers.every(types.isArrayBuffer)) return null;
  const copy = keep(packet);
  if (transfers) {
    copy.attachments = packet.attachments!.map((item) =>
      types.isArrayBuffer(item) ? copyBytes(new Uint8Array(item), item as ArrayBuffer) : item,
    );
    copy.transfers = copy.attachments.filter(types.isArrayBuffer) as ArrayBuffer[];
  }
  retainReferences(packet);
  return copy;
}

/** Releases the packet's references without reading its value. */
export function discard(packet: Packet): void {
  if (hasTrailer(packet)) for (const { sendable, token } of new Trailer(packet).references) sendable.release(token);
  closePortsIn(packet);
}

/** The other end of a port that nobody will receive should see it close. */
export function closePortsIn(packet: Packet): void {
  if (packet.attachments) for (const item of packet.attachments) if (item instanceof MessagePort) item.close();
}
