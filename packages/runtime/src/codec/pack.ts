import { types } from 'node:util';
import type { Transferable } from 'node:worker_threads';
import { show, UnsendableError } from '../errors.js';
import { noticeHost, watched } from '../output/host.js';
import { copyBytes, detach, isDetached } from './binary.js';
import { registrationOf } from './classes.js';
import { Encoder, type PendingHandle } from './encoder.js';
import { Flag, type Packet, RING_BYTES, Tag } from './format.js';
import { commonKind, isBuiltIn, isObject, kindOf } from './kinds.js';
import { markMoved, reachable, unmark } from './move.js';
import { describe, Refusal } from './refusal.js';
import { idOfSendable, sendableFor } from './sendables.js';
import { isSharedMemory, membershipOf, type Share } from './share.js';
import { Snapshot } from './snapshot.js';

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
  const { bytes, words, position: end, attachments, shares } = encoder;
  bytes[0] = encoder.flags;
  return { bytes, words, start: 0, end, attachments, transfers, shared: shares && [...shares.keys()], isPlain: false };
}

/**
 * The packet is valid until the next `pack`. If this throws, nothing was moved and no reference was taken. `root` is what
 * an error calls the value.
 */
export function pack(value: unknown, as?: PackAs, root?: string): Packet {
  if (watched.out.write !== watched.outWrite || watched.err.write !== watched.errWrite) noticeHost();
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
  scratch.words = encoder.words;
}

export const explained = (error: unknown, value: unknown, root: string | undefined): unknown =>
  error instanceof Refusal ? error.toError(value, 'send', root) : error;

/** Packs whatever was thrown, without what cannot be sent. It never throws. */
export function packError(thrown: unknown): Packet {
  try {
    const packet = pack(thrown, PackAs.Thrown);
    return packet.bytes[1] === Tag.Dropped ? pack(unsendableThrow(thrown)) : packet;
  } catch (failure) {
    return pack(summary(thrown, failure));
  }
}

export const unsendableThrow = (thrown: unknown): Error =>
  new UnsendableError(`a value that cannot be sent was thrown: ${show(thrown)}`);

/** Stands in for an error that is too large, or that throws when it is looked at. */
export function summary(thrown: unknown, failure: unknown, longestText = 10_000): Error {
  const message = textOf(thrown, 'message') ?? `what was thrown cannot be sent: ${textOf(failure, 'message')}`;
  const error = new Error(message.slice(0, longestText));
  for (const key of ['name', 'code', 'stack']) {
    const text = textOf(thrown, key);
    if (text !== undefined) Object.assign(error, { [key]: text.slice(0, longestText) });
  }
  return error;
}

function textOf(value: unknown, key: string): string | undefined {
  try {
    const text = isObject(value) ? Reflect.get(value, key) : undefined;
    return typeof text === 'string' ? text : undefined;
  } catch {
    return undefined;
  }
}

/** Leaves the scratch packet alone, so it may be called between a `pack` and its send. */
export function packApart(value: unknown, sharing: Share | null = null): Packet {
  const encoder = new Encoder(1024);
  encoder.sharing = sharing;
  encoder.message(value, false, false);
  return packetOf(encoder, commit(encoder));
}

/** Packs the objects of a share themselves. */
export const packShare = (share: Share): Packet => packApart(share.parts![0], share);

// The second half of packing: all that changes the sender. Steps that can fail come before those that cannot be undone.

const NOTHING: ReadonlySet<object> = new Set();

/** True for what a move empties. Handles look after themselves, and what is shared or immutable stays usable. */
function isMovableData(part: object): boolean {
  const prototype = Object.getPrototypeOf(part);
  if (membershipOf(part)) return false;
  if (prototype === Object.prototype || prototype === Array.prototype) return true;
  if (sendableFor(prototype) || isSharedMemory(part)) return false;
  if (commonKind(prototype) || registrationOf(prototype)) return true;
  const kind = kindOf(part);
  return kind === 'Error' || isBuiltIn(prototype, kind);
}

/** Finishes the message that `encoder` has walked, and returns its transfer list. */
export function commit(encoder: Encoder): Transferable[] | null {
  const { handles, moveRoots, pendingBytes, pendingTransfers } = encoder;
  const moved = moveRoots ? reachable(moveRoots, encoder.seen, (part) => !isMovableData(part)) : NOTHING;
  check(encoder, moved);

  const tokens: unknown[] = [];
  let transfers: Transferable[] | null = null;
  try {
    if (handles) exportHandles(handles, tokens, moved, false);
    if (pendingBytes && canWait(encoder)) snapshotBytes(encoder);
    else if (pendingBytes) transfers = copyUnmovedBytes(encoder, moved);
    if (pendingTransfers) transfers = transferHostObjects(encoder).concat(transfers ?? []);
    if (handles && moveRoots) exportHandles(handles, tokens, moved, true);
    if (handles || encoder.shares) writeTrailer(encoder, tokens);
  } catch (error) {
    tokens.forEach((token, index) => handles![index].sendable.release(token));
    throw error;
  }
  if (moveRoots) takeMoved(encoder, moved, transfers);
  return transfers;
}

function check(encoder: Encoder, moved: ReadonlySet<object>): void {
  const { handles, pendingBytes, pendingTransfers, attachments } = encoder;
  if (handles) {
    for (const { handle, sendable } of handles) {
      sendable.check?.(handle, moved !== NOTHING && moved.has(handle));
      idOfSendable(sendable);
    }
  }
  if (pendingBytes) {
    for (const { source, buffer } of pendingBytes) if (!buffer || !moved.has(buffer)) encoder.count(source.length);
  }
  if (pendingTransfers) {
    for (const index of pendingTransfers) {
      const object = attachments![index] as object;
      if (!moved.has(object)) throw new Refusal(object, describe(object), 'it cannot be copied; wrap it in move()');
    }
  }
  encoder.count(0);
}

function exportHandles(handles: PendingHandle[], tokens: unknown[], moved: ReadonlySet<object>, move: boolean): void {
  for (let i = 0; i < handles.length; i++) {
    const { handle, sendable } = handles[i];
    if ((moved !== NOTHING && moved.has(handle)) === move) tokens[i] = sendable.export(handle, move);
  }
}

/** Whether its bytes are few enough for a sender to keep a copy of them, and none may be taken away by a move. */
function canWait({ moveRoots, pendingBytes }: Encoder): boolean {
  let size = 0;
  for (const { source, buffer } of pendingBytes!) size += buffer?.resizable ? Infinity : source.length;
  return moveRoots === null && size <= RING_BYTES;
}

function snapshotBytes({ pendingBytes, attachments }: Encoder): void {
  for (const { attachment, source } of pendingBytes!) attachments![attachment] = Snapshot.over(source);
}

function copyUnmovedBytes(encoder: Encoder, moved: ReadonlySet<object>): Transferable[] {
  const copies: ArrayBuffer[] = [];
  for (const { attachment, source, buffer } of encoder.pendingBytes!) {
    if (!buffer || !moved.has(buffer)) copies.push((encoder.attachments![attachment] = copyBytes(source, buffer)));
  }
  return copies;
}

function transferHostObjects(encoder: Encoder): Transferable[] {
  const indices = encoder.pendingTransfers!;
  const attachments = encoder.attachments!;
  const objects = indices.map((index) => attachments[index] as Transferable);
  let taken: Transferable[];
  try {
    taken = structuredClone(objects, { transfer: objects });
  } catch (cause) {
    const what = objects.map(describe).join(' and ');
    throw new UnsendableError(`cannot move ${what}: it is closed, in use or moved already`, { cause });
  }
  indices.forEach((index, i) => (attachments[index] = taken[i]));
  return taken;
}

function writeTrailer(encoder: Encoder, tokens: unknown[]): void {
  const { handles, shares } = encoder;
  const start = encoder.position;
  encoder.varint(shares?.size ?? 0);
  if (shares) for (const share of shares.keys()) encoder.double(share.id);
  encoder.varint(tokens.length);
  // The trailer is read by itself, so its objects are numbered afresh.
  encoder.seen.clear();
  encoder.lenient = false;
  for (let i = 0; i < tokens.length; i++) {
    encoder.varint(idOfSendable(handles![i].sendable));
    encoder.token(tokens[i]);
  }
  encoder.uint32(start);
  encoder.flags |= shares ? Flag.Trailer | Flag.Shares : Flag.Trailer;
}

function takeMoved(encoder: Encoder, moved: ReadonlySet<object>, transfers: Transferable[] | null): void {
  const data = [...moved].filter(isMovableData);
  for (const { attachment, buffer } of encoder.pendingBytes ?? []) {
    if (buffer && moved.has(buffer)) transfers!.push((encoder.attachments![attachment] = detach(buffer)));
  }
  for (const part of data) {
    if (types.isArrayBuffer(part)) {
      // A small buffer has been copied into the message, which is faster than a transfer, but is gone all the same.
      if (!isDetached(part)) detach(part);
      // One that would not detach, such as Node's Buffer pool, has other users.
      if (!isDetached(part)) continue;
    }
    markMoved(part);
  }
  encoder.moveRoots!.forEach(unmark);
}
