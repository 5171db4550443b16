// @lazy: only manycore/nats uses it.
//
// Values for another process, in the format of format.ts:
//
//   version | flags | value
//
// A message stands alone. It has no trailer, no attachments and no interned ids; a class is only a name, and the keys of
// its objects are listed in the message itself. A shareable value is copied like any other.
import { currentTask } from '../core/context.js';
import { NO_RECEIVER } from './decoder.js';
import { copyRange, corrupt, Flag, Tag } from './format.js';
import { endsTooEarly, NO_BYTES } from './input.js';
import { commit, explained, summary, unsendableThrow } from './pack.js';
import { distrustKeys } from './shapes.js';
import { overLimit, WireDecoder } from './wire-decoder.js';
import { WireEncoder } from './wire-encoder.js';
import { WIRE_VERSION } from './wire-limits.js';

export interface WireOptions {
  /** The holes of an array count as a byte each, and a resizable buffer counts with its maximum length as well. */
  maxBytes: number;
}

/** Null while it is in use: a getter may send while its own object is being written. */
let idleEncoder: WireEncoder | null = null;
/** It runs none of the program's code, so it is never in use twice. */
let decoder: WireDecoder | undefined;

function write(value: unknown, maxBytes: number, root: string | undefined, isThrown: boolean): Uint8Array {
  const encoder = idleEncoder ?? new WireEncoder(4096);
  idleEncoder = null;
  try {
    encoder.maxBytes = maxBytes;
    encoder.lenient = isThrown;
    encoder.position = 2;
    encoder.value(value);
    const { bytes, position: size } = encoder;
    encoder.checkSize(size);
    bytes[0] = WIRE_VERSION;
    bytes[1] = encoder.flags;
    const message = Buffer.allocUnsafe(size);
    copyRange(bytes, 0, message, 0, size);
    if (encoder.moveRoots !== null) commit(encoder);
    return message;
  } catch (error) {
    throw explained(error, value, root);
  } finally {
    encoder.reset();
    idleEncoder = encoder;
  }
}

/** The bytes are the caller's to keep. `root` is what an error calls the value. What is marked by `move` is given up. */
export function toWire(value: unknown, { maxBytes, root }: WireOptions & { root?: string }): Uint8Array {
  return write(value, maxBytes, root, false);
}

/** As `toWire`, for whatever was thrown, without what cannot be sent. It never throws if `maxBytes` is 256 or more. */
export function errorToWire(thrown: unknown, { maxBytes }: WireOptions): Uint8Array {
  try {
    const bytes = write(thrown, maxBytes, undefined, true);
    return bytes[2] === Tag.Dropped ? toWire(unsendableThrow(thrown), { maxBytes }) : bytes;
  } catch (failure) {
    // Four texts of two bytes a character leave a third for the rest.
    const longestText = Math.min(Math.floor(maxBytes / 12), 10_000);
    const error = summary(thrown, failure, longestText);
    error.stack = error.stack?.slice(0, longestText);
    return toWire(error, { maxBytes });
  }
}

/** The value shares no memory with `bytes`, which may be anything: this ends soon, with a value or an error. */
export function fromWire(bytes: Uint8Array, { maxBytes }: WireOptions): unknown {
  if (bytes.length > maxBytes) throw overLimit(maxBytes);
  if (bytes.length > 0 && bytes[0] !== WIRE_VERSION) throw otherVersion(bytes[0]);
  if (bytes.length < 3) throw endsTooEarly();
  if ((bytes[1] & ~Flag.Aliases) !== 0) throw corrupt('it has unknown flags');
  if (decoder === undefined) {
    distrustKeys();
    decoder = new WireDecoder();
  }
  decoder.start(
    Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length),
    2,
    maxBytes,
  );
  decoder.objects = bytes[1] === 0 ? null : [];
  decoder.receiver = currentTask().thread.group;
  try {
    const value = decoder.value();
    if (decoder.position !== decoder.end) throw corrupt('it goes on after its value');
    return value;
  } catch (error) {
    throw isOwn(error) ? error : corrupt(String((error as Error).message).slice(0, 200));
  } finally {
    decoder.start(NO_BYTES, 0, 0);
    decoder.objects = null;
    decoder.receiver = NO_RECEIVER;
  }
}

/** False for what a built-in constructor throws at bad parts. */
function isOwn(error: unknown): boolean {
  const { code } = error as { code?: unknown };
  return code === 'ERR_CORRUPT_MESSAGE' || code === 'ERR_UNSENDABLE';
}

function otherVersion(version: number): Error {
  const message =
    `a message is in format ${version}, and this manycore reads format ${WIRE_VERSION}: ` +
    'run the same version of manycore on every member';
  return Object.assign(new Error(message), { code: 'ERR_WIRE_VERSION' });
}
