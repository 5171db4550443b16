// The format. A packet is one byte of flags, one value, and, if it holds handles or shareables, a trailer:
//
//   flags | value | count, share id...  | count, (sendable id, token)... | u32: where the trailer starts
//
// The trailer lets a packet's references be taken or released without reading its value. A value is a tag and what
// that tag's comment lists. Counts and indices are base-128 varints. Objects are numbered in the order in which they
// first appear, and `Alias` names one by that number.
import type { Transferable } from 'node:worker_threads';

export interface Packet {
  bytes: Buffer;
  /** The same memory, if `start` is a multiple of 4 and the word that holds the last byte is the packet's alone. */
  words: Int32Array | null;
  start: number;
  end: number;
  /** Copies that travel by postMessage beside the bytes. */
  attachments: unknown[] | null;
  /** The transfer list for `attachments`. */
  transfers: Transferable[] | null;
  /** The shareables that the trailer names. Null on a packet that is still in a link. */
  shared: object[] | null;
  /** It has no flags and no attachments: it can be sent twice or dropped as it is, and reads the same at any time. */
  isPlain: boolean;
}

export const MAX_BYTES = 2 ** 30;
/** Both directions recurse. This many levels of the costliest kind still fit in the main thread's default stack. */
export const MAX_DEPTH = 1200;
/** A packet up to this size fits in a ring. */
export const RING_BYTES = 120 * 1024;
/** A longer string or byte array is an attachment: postMessage costs less than copying it to a ring and out again. */
export const LONGEST_INLINE = 48 * 1024;
/** The same, in a packet that needs postMessage anyway. */
export const INLINE_BYTES = 24 * 1024;
/** From this length on, an array goes by rows.ts. */
export const LONG_LIST = 16;

/** 64 and 128 belong to calls/context.ts. */
export const enum Flag {
  Aliases = 1,
  Trailer = 2,
  Classes = 4,
  Shares = 8,
}

/** wire.ts sends these to other processes: to change the meaning of one is to change its version. */
export const enum Tag {
  Undefined,
  Null,
  False,
  True,
  Int32, // 4 bytes
  Double, // 8 bytes
  Latin1, // length, bytes
  Utf16, // length, code units
  Shaped, // shape id in 4 bytes, values
  Array, // length, values
  Object, // fields: count, (key, value)...
  Alias, // object number
  Handle, // index in the trailer
  Attachment, // index
  BigInt, // sign, hexadecimal digits
  Bare, // fields of an object without a prototype
  SparseArray, // length, fields
  Date, // 8 bytes
  RegExp, // source, flags
  Map, // size, (key, value)...
  Set, // size, values
  Boxed, // value
  ArrayBuffer, // bytes: Inline or Attachment
  ResizableBuffer, // maximum length, bytes
  View, // kind, buffer, offset, length or null
  BufferCopy, // bytes
  Inline, // length, bytes
  Error, // count, classes, count, (role, key, value)...
  Instance, // class name, class recipe, value, fields
  Shared, // index in the trailer, part number
  Dropped, // stands for a part of an error that cannot be sent
  OwnClass, // stands for an instance's class, as the value of its own field `constructor`
  NewKeys, // on the wire only: count, keys, values
  SameKeys, // on the wire only: which NewKeys of this message, values
  /** Tags from here on are the integers 0 to 191. */
  SmallInt = 64,
}

export function corrupt(what: string): Error {
  return Object.assign(new Error(`a message is corrupt: ${what}`), { code: 'ERR_CORRUPT_MESSAGE' });
}

/** Below this, a loop beats any call. */
const SHORT_BYTES = 64;
/** The same, for a loop that copies words. */
export const WORDWISE_BYTES = 256;
/** From here on, a native call beats V8's copy of shared memory, which goes word by word or even byte by byte. */
const LONG_BYTES = 512;

/** The fastest copy of `length` bytes, whether or not either side is shared memory. */
export function copyRange(source: Buffer, from: number, target: Buffer, to: number, length: number): void {
  if (length <= SHORT_BYTES) for (let i = 0; i < length; i++) target[to + i] = source[from + i];
  else if (length < LONG_BYTES) target.set(new Uint8Array(source.buffer, source.byteOffset + from, length), to);
  else target.fill(source.subarray(from, from + length), to, to + length);
}

/** Copies the words that hold `length` bytes from byte `start` on, to the word `to`. */
export function copyWords(source: Int32Array, start: number, target: Int32Array, to: number, length: number): void {
  for (let from = start >> 2, end = (start + length + 3) >> 2; from < end;) target[to++] = source[from++];
}
