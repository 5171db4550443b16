import { show } from '../arguments.js';
import { UnsendableError } from '../errors.js';
import { commit } from './commit.js';
import { Encoder } from './encoder.js';
import { type Packet, Tag } from './format.js';
import { isObject } from './kinds.js';
import { Refusal } from './refusal.js';
import type { Share } from './share.js';

const scratchEncoder = new Encoder(64 * 1024);
const scratch = packetOf(scratchEncoder, null);
/** A getter may send while its own object is being packed. */
let busy = false;

const enum Mode {
  Value,
  Arguments,
  Thrown,
}

function packetOf(encoder: Encoder, transfers: Packet['transfers']): Packet {
  const { bytes, position, attachments, shares } = encoder;
  return { bytes, start: 0, end: position, attachments, transfers, shared: shares && [...shares.keys()] };
}

function write(encoder: Encoder, value: unknown, mode: Mode): Packet {
  encoder.position = 1;
  encoder.lenient = mode === Mode.Thrown;
  if (mode === Mode.Arguments) {
    encoder.seen.visit(value as object);
    encoder.elements(value as unknown[]);
  } else {
    encoder.value(value);
  }
  const isPlain = !(encoder.handles || encoder.attachments || encoder.shares || encoder.moveRoots);
  const transfers = isPlain ? null : commit(encoder);
  encoder.bytes[0] = encoder.flags;
  // The scratch packet lives for ever, so it must not be left holding anything large.
  if (encoder !== scratchEncoder || encoder.attachments || encoder.shares || encoder.isOutsize) {
    return packetOf(encoder, transfers);
  }
  scratch.bytes = encoder.bytes;
  scratch.end = encoder.position;
  return scratch;
}

function packAs(value: unknown, mode: Mode): Packet {
  const wasBusy = busy;
  const encoder = wasBusy ? new Encoder(256) : scratchEncoder;
  busy = true;
  try {
    return write(encoder, value, mode);
  } catch (error) {
    throw error instanceof Refusal ? error.toError(value, 'send') : error;
  } finally {
    busy = wasBusy;
    encoder.reset();
    if (encoder.isOutsize) encoder.shrink();
  }
}

/** The packet is valid until the next `pack`. If this throws, nothing was moved and no reference was taken. */
export function pack(value: unknown): Packet {
  return packAs(value, Mode.Value);
}

/** A faster `pack` for an array that the library made, such as a rest parameter: dense, and held by no user. */
export function packArguments(args: readonly unknown[]): Packet {
  return packAs(args, Mode.Arguments);
}

/** Packs whatever was thrown, without what cannot be sent. It never throws. */
export function packError(thrown: unknown): Packet {
  try {
    const packet = packAs(thrown, Mode.Thrown);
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
  return write(encoder, share.parts![0], Mode.Value);
}
