// ArrayBuffers, their views, and Buffers.
import { types } from 'node:util';
import type { Decoder } from './decoder.js';
import type { Encoder } from './encoder.js';
import { copyRange, corrupt, INLINE_BYTES, Tag } from './format.js';
import { VIEW_NAMES, viewClass } from './kinds.js';
import { isMoved } from './move.js';
import { alreadyMoved } from './refusal.js';
import { Snapshot } from './snapshot.js';

/** Large bytes that are copied, or taken from the sender, only once the whole message is known to be sendable. */
export interface PendingBytes {
  attachment: number;
  source: Uint8Array;
  /** Set if `source` spans it, so that it can be transferred. */
  buffer: ArrayBuffer | null;
}

/** Node checks a transfer list in quadratic time, so past this many only very large arrays join it. */
const MANY_TRANSFERS = 1024;

export function isDetached(buffer: ArrayBuffer): boolean {
  if (buffer.byteLength > 0) return false;
  try {
    new Uint8Array(buffer);
    return false;
  } catch {
    return true;
  }
}

function goesInline(encoder: Encoder, size: number): boolean {
  if (encoder.inlineBytes || encoder.standsAlone) return true;
  if (encoder.pendingBytes !== null && encoder.pendingBytes.length >= MANY_TRANSFERS) return size <= 1 << 20;
  return encoder.moveRoots === null ? encoder.prefersInline(size) : size <= INLINE_BYTES;
}

function writeBytes(encoder: Encoder, source: Uint8Array, buffer: ArrayBuffer | null): void {
  if (goesInline(encoder, source.length)) {
    encoder.tagged(Tag.Inline, source.length);
    encoder.raw(source);
  } else {
    (encoder.pendingBytes ??= []).push({ attachment: encoder.attach(null, 0), source, buffer });
  }
}

export function writeArrayBuffer(encoder: Encoder, buffer: ArrayBuffer): void {
  if (isDetached(buffer)) return encoder.refuse(alreadyMoved(buffer));
  if (buffer.resizable) {
    encoder.byte(Tag.ResizableBuffer);
    encoder.double(buffer.maxByteLength);
  } else {
    encoder.byte(Tag.ArrayBuffer);
  }
  writeBytes(encoder, new Uint8Array(buffer), buffer);
}

export function writeView(encoder: Encoder, view: ArrayBufferView): void {
  const buffer = view.buffer as ArrayBuffer;
  if (isMoved(buffer) || isDetached(buffer)) return encoder.refuse(alreadyMoved(view));
  const isBuffer = Buffer.isBuffer(view);
  if (isBuffer && view.length !== buffer.byteLength && !types.isSharedArrayBuffer(buffer)) {
    // The rest of the allocation is somebody else's: most often it is Node's Buffer pool.
    if (!encoder.seen.has(buffer)) {
      encoder.byte(Tag.BufferCopy);
      return writeBytes(encoder, view, null);
    }
  }
  if ((buffer as ArrayBufferLike as SharedArrayBuffer).growable && !isBuffer) {
    // Only V8 knows whether such a view follows the length of its buffer.
    encoder.attach(structuredClone(view), 0);
    return;
  }
  const name = isBuffer ? 'Buffer' : (view as Uint8Array)[Symbol.toStringTag];
  encoder.tagged(Tag.View, VIEW_NAMES.indexOf(name));
  // A view and its buffer are one level.
  encoder.depth--;
  encoder.value(buffer);
  encoder.depth++;
  encoder.value(view.byteOffset);
  encoder.value(buffer.resizable && tracksLength(view) ? null : ((view as Uint8Array).length ?? view.byteLength));
}

/** JavaScript has no way to ask, so this resizes a clone and watches what the view does. */
function tracksLength(view: ArrayBufferView): boolean {
  const clone = structuredClone(view);
  const buffer = clone.buffer as ArrayBuffer;
  if (view.byteLength === 0) {
    buffer.resize(Math.min(buffer.maxByteLength, view.byteOffset + 8));
    return clone.byteLength > 0;
  }
  buffer.resize(view.byteOffset);
  try {
    // A view of fixed length is now out of bounds, and reading it throws.
    if (types.isDataView(clone)) void clone.byteLength;
    else (clone as Uint8Array).at(0);
    return true;
  } catch {
    return false;
  }
}

function readAttachedBuffer(decoder: Decoder): ArrayBuffer {
  const buffer = decoder.item(decoder.attachments);
  if (buffer instanceof Snapshot) return buffer.take();
  if (!types.isArrayBuffer(buffer)) throw corrupt('an attachment is no ArrayBuffer');
  return buffer as ArrayBuffer;
}

function readBytes(decoder: Decoder, allocate: (length: number) => Buffer): Buffer {
  const tag = decoder.byte();
  if (tag === Tag.Attachment) return Buffer.from(readAttachedBuffer(decoder));
  if (tag !== Tag.Inline) throw corrupt('a buffer has no bytes');
  const length = decoder.varint();
  const at = decoder.take(length);
  const bytes = allocate(length);
  copyRange(decoder.bytes, at, bytes, 0, length);
  return bytes;
}

export function readBufferCopy(decoder: Decoder): Uint8Array {
  return readBytes(decoder, Buffer.allocUnsafe);
}

export function readArrayBuffer(decoder: Decoder): ArrayBufferLike {
  return readBytes(decoder, Buffer.allocUnsafeSlow).buffer;
}

export function readResizableBuffer(decoder: Decoder): ArrayBufferLike {
  const maxByteLength = decoder.double();
  decoder.admitResizable?.(maxByteLength);
  return readBytes(decoder, (length) => Buffer.from(new ArrayBuffer(length, { maxByteLength }))).buffer;
}

export function readView(decoder: Decoder): ArrayBufferView {
  const name = decoder.item(VIEW_NAMES);
  const number = decoder.reserveNumber();
  const buffer = decoder.value();
  const offset = decoder.value();
  const length = decoder.value() ?? undefined;
  if (!types.isAnyArrayBuffer(buffer) || typeof offset !== 'number' || typeof (length ?? 0) !== 'number') {
    throw corrupt('a view has no buffer');
  }
  const view =
    name === 'Buffer'
      ? Buffer.from(buffer, offset, length as number | undefined)
      : new (viewClass(name))(buffer, offset, length as number | undefined);
  return decoder.fillNumber(number, view);
}

/** A copy that owns its whole ArrayBuffer, and is resizable if `like` is. */
export function copyBytes(source: Uint8Array, like: ArrayBuffer | null): ArrayBuffer {
  const copy = like?.resizable
    ? new Uint8Array(new ArrayBuffer(source.length, { maxByteLength: like.maxByteLength }))
    : Buffer.allocUnsafeSlow(source.length);
  copy.set(source);
  return copy.buffer as ArrayBuffer;
}

/** Takes the memory of `buffer` into a new ArrayBuffer. What cannot be detached (a pool, wasm memory) is copied. */
export function detach(buffer: ArrayBuffer): ArrayBuffer {
  try {
    return structuredClone(buffer, { transfer: [buffer] });
  } catch {
    return copyBytes(new Uint8Array(buffer), buffer);
  }
}
