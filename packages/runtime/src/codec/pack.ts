import { show } from '../arguments.js';
import { UnsendableError } from '../errors.js';
import { commit } from './commit.js';
import { Encoder } from './encoder.js';
import { type Packet, Tag } from './format.js';
import { isObject } from './kinds.js';
import { Refusal } from './refusal.js';
import type { Share } from './share.js';

const scratchEncoder = new Encoder(64 * 1024);
const scratch: Packet = { ...packetOf(scratchEncoder, null), isPlain: true };
/** Null while it is in use: a getter may send while its own object is being packed. */
let idleEncoder: Encoder | null = scratchEncoder;

export const enum PackAs {
  /** An array that the library made, such as a rest parameter: dense, and held by no user. */
  Arguments,
  /** What cannot be sent is dropped. */
  Thrown,
}

function packetOf(encoder: Encoder, transfers: Packet['transfers']): Packet {
  const { bytes, position, attachments, shares } = encoder;
  bytes[0] = encoder.flags;
  return {
    bytes,
    start: 0,
    end: position,
    attachments,
    transfers,
    shared: shares && [...shares.keys()],
    isPlain: false,
  };
}

/**
 * The packet is valid until the next `pack`. If this throws, nothing was moved and no reference was taken. `root` is what
 * an error calls the value.
 */
export function pack(value: unknown, as?: PackAs, root?: string): Packet {
  const encoder = idleEncoder ?? new Encoder(256);
  idleEncoder = null;
  try {
    encoder.message(value, as === PackAs.Arguments, as === PackAs.Thrown);
  } catch (error) {
    finish(encoder);
    throw explained(error, value, root);
  }
  // The scratch packet lives for ever, so it must not be left holding anything large.
  if (!encoder.isPlain || encoder.bytes !== scratch.bytes) return complete(encoder, value, root);
  encoder.seen.clear();
  idleEncoder = encoder;
  scratch.end = encoder.position;
  return scratch;
}

/** The end of `pack` for a message that is more than a little plain data. */
function complete(encoder: Encoder, value: unknown, root: string | undefined): Packet {
  try {
    const { handles, attachments, shares, moveRoots } = encoder;
    const packet = packetOf(encoder, handles || attachments || shares || moveRoots ? commit(encoder) : null);
    packet.isPlain = encoder.flags === 0 && encoder.attachments === null;
    return packet;
  } catch (error) {
    throw explained(error, value, root);
  } finally {
    finish(encoder);
  }
}

function finish(encoder: Encoder): void {
  encoder.reset();
  if (encoder !== scratchEncoder) return;
  idleEncoder = encoder;
  scratch.bytes = encoder.bytes;
}

const explained = (error: unknown, value: unknown, root: string | undefined): unknown =>
  error instanceof Refusal ? error.toError(value, 'send', root) : error;

/** Packs whatever was thrown, without what cannot be sent. It never throws. */
export function packError(thrown: unknown): Packet {
  try {
    const packet = pack(thrown, PackAs.Thrown);
    if (packet.bytes[1] !== Tag.Dropped) return packet;
    return pack(new UnsendableError(`a value that cannot be sent was thrown: ${show(thrown)}`));
  } catch (failure) {
    return pack(summary(thrown, failure));
  }
}

/** Stands in for an error that is too large, or that throws when it is looked at. */
function summary(thrown: unknown, failure: unknown): Error {
  const error = new Error(textOf(thrown, 'message') ?? `what was thrown cannot be sent: ${textOf(failure, 'message')}`);
  for (const key of ['name', 'code', 'stack']) {
    const text = textOf(thrown, key);
    if (text !== undefined) Object.assign(error, { [key]: text });
  }
  return error;
}

function textOf(value: unknown, key: string): string | undefined {
  try {
    const text = isObject(value) ? Reflect.get(value, key) : undefined;
    return typeof text === 'string' ? text.slice(0, 10_000) : undefined;
  } catch {
    return undefined;
  }
}

/** Packs the objects of a share themselves. It leaves the scratch packet alone. */
export function packShare(share: Share): Packet {
  const encoder = new Encoder(1024);
  encoder.sharing = share;
  encoder.message(share.parts![0], false, false);
  return packetOf(encoder, commit(encoder));
}
