import { show } from '../arguments.js';
import { UnsendableError } from '../errors.js';
import { commit } from './commit.js';
import { Encoder } from './encoder.js';
import { type Packet, Tag } from './format.js';
import { isObject } from './kinds.js';
import { RETAINED_BYTES } from './output.js';
import { Refusal } from './refusal.js';
import type { Share } from './share.js';

const scratchEncoder = new Encoder(64 * 1024);
const scratch = packetOf(scratchEncoder, null);
/** A getter may send while its own object is being packed. */
let busy = false;

export const enum PackAs {
  Value,
  /** An array that the library made, such as a rest parameter: dense, and held by no user. */
  Arguments,
  /** What cannot be sent is dropped. */
  Thrown,
}

function packetOf(encoder: Encoder, transfers: Packet['transfers']): Packet {
  const { bytes, position, attachments, shares } = encoder;
  bytes[0] = encoder.flags;
  return { bytes, start: 0, end: position, attachments, transfers, shared: shares && [...shares.keys()] };
}

/**
 * The packet is valid until the next `pack`. If this throws, nothing was moved and no reference was taken. `root` is what
 * an error calls the value.
 */
export function pack(value: unknown, as = PackAs.Value, root = 'value'): Packet {
  const wasBusy = busy;
  const encoder = wasBusy ? new Encoder(256) : scratchEncoder;
  let isPlain = false;
  busy = true;
  encoder.flags = encoder.depth = 0;
  encoder.position = 1;
  encoder.lenient = as === PackAs.Thrown;
  try {
    if (as === PackAs.Arguments) {
      const args = value as unknown[];
      encoder.seen.visit(args);
      encoder.tagged(Tag.Array, args.length);
      for (let i = 0; i < args.length; i++) encoder.value(args[i]);
    } else {
      encoder.value(value);
    }
    if (encoder.handles || encoder.attachments || encoder.shares || encoder.moveRoots)
      return packetOf(encoder, commit(encoder));
    // The scratch packet lives for ever, so it must not be left holding anything large.
    if (wasBusy || encoder.capacity > RETAINED_BYTES) return packetOf(encoder, null);
    isPlain = true;
    (scratch.bytes = encoder.bytes)[0] = encoder.flags;
    scratch.end = encoder.position;
    return scratch;
  } catch (error) {
    throw error instanceof Refusal ? error.toError(value, 'send', root) : error;
  } finally {
    busy = wasBusy;
    encoder.seen.clear();
    if (!isPlain) encoder.reset();
  }
}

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
  encoder.position = 1;
  encoder.value(share.parts![0]);
  return packetOf(encoder, commit(encoder));
}
