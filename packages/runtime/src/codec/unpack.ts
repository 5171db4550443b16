import { Decoder, NO_RECEIVER } from './decoder.js';
import { corrupt, Flag, type Packet } from './format.js';
import { endsTooEarly, NO_BYTES } from './input.js';
import { retain, Trailer } from './ownership.js';
import { pack } from './pack.js';
import { freezeInto, inOrderOfNeed, type Share } from './share.js';

/** Null while it is in use: importing a handle may unpack something else. */
let idleDecoder: Decoder | null = new Decoder();
const plainDecoder = new Decoder();

/** What undoes the import of a value's handles, should its receiver never get it. */
export type Undo = (() => void)[];

export function undoImports(undo: Undo): void {
  for (const step of undo.splice(0)) step();
}

/**
 * Builds the packet's value for the Ractor `receiver`, and adds to `undo`. It consumes the packet's references, also when
 * it throws.
 */
export function unpack(packet: Packet, receiver: object, undo?: Undo | null): unknown {
  if (!packet.isPlain) return read(packet, receiver, undo ?? null, null);
  const decoder = plainDecoder;
  decoder.bytes = packet.bytes;
  decoder.position = packet.start + 1;
  decoder.end = packet.end;
  decoder.depth = 0;
  const value = decoder.value();
  decoder.bytes = NO_BYTES;
  return value;
}

/** `objects` gets each object that is built. */
function read(packet: Packet, receiver: object, undo: Undo | null, objects: unknown[] | null): unknown {
  if (packet.start >= packet.end) throw endsTooEarly();
  const flags = packet.bytes[packet.start];
  const decoder = idleDecoder ?? new Decoder();
  idleDecoder = null;
  decoder.bytes = packet.bytes;
  decoder.position = packet.start + 1;
  decoder.end = packet.end;
  decoder.attachments = packet.attachments;
  decoder.receiver = receiver;
  decoder.objects = objects ?? (flags & Flag.Aliases ? [] : null);
  decoder.depth = 0;
  try {
    if (flags & Flag.Trailer) takeReferences(decoder, new Trailer(packet), (undo ??= []));
    const value = decoder.value();
    if (decoder.position !== decoder.end) throw corrupt('it goes on after its value');
    return value;
  } catch (error) {
    if (undo !== null) undoImports(undo);
    throw error;
  } finally {
    decoder.bytes = NO_BYTES;
    decoder.receiver = NO_RECEIVER;
    decoder.attachments = decoder.objects = decoder.handles = decoder.shares = null;
    idleDecoder = decoder;
  }
}

function takeReferences(decoder: Decoder, trailer: Trailer, undo: Undo): void {
  const { references } = trailer;
  const { receiver } = decoder;
  decoder.end = trailer.start;
  const handles: unknown[] = (decoder.handles = []);
  try {
    for (const { sendable, token } of references) {
      const handle = sendable.import(token, receiver);
      handles.push(handle);
      if (sendable.undoImport !== undefined) undo.push(sendable.undoImport.bind(sendable, handle));
    }
  } catch (error) {
    for (const { sendable, token } of references.slice(handles.length + 1)) sendable.release(token);
    throw error;
  }
  const shares = (decoder.shares = trailer.shares());
  if (shares && !shares.every(isBuilt)) inOrderOfNeed(shares, isBuilt, (share) => build(share, receiver));
}

function isBuilt(share: Share): boolean {
  return share.parts !== null;
}

function build(share: Share, receiver: object): void {
  const parts: object[] = [];
  retain(share.image!);
  read(share.image!, receiver, null, parts);
  freezeInto(share, parts);
}

/** What `value` would be on arrival. */
export function copyValue(value: unknown, receiver: object): unknown {
  const type = typeof value;
  return (type === 'object' && value !== null) || type === 'function' || type === 'symbol'
    ? unpack(pack(value), receiver)
    : value;
}

/** True if the packet may name registered classes, which a receiver may register just before it receives. */
export function mustUnpackLate(packet: Packet): boolean {
  const flags = packet.bytes[packet.start];
  if (flags & Flag.Classes) return true;
  return (flags & Flag.Shares) !== 0 && !new Trailer(packet).shares()!.every(isBuilt);
}
