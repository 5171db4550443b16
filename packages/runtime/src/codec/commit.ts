// The second half of packing: all that changes the sender. Steps that can fail come before those that cannot be undone.
import { types } from 'node:util';
import type { Transferable } from 'node:worker_threads';
import { UnsendableError } from '../errors.js';
import { copyBytes, detach, isDetached } from './binary.js';
import { registrationOf } from './classes.js';
import type { Encoder, PendingHandle } from './encoder.js';
import { Flag } from './format.js';
import { commonKind, isBuiltIn, kindOf } from './kinds.js';
import { markMoved, reachable, unmark } from './move.js';
import { describe, Refusal } from './refusal.js';
import { idOfSendable, sendableFor } from './sendables.js';
import { isSharedMemory, membershipOf } from './share.js';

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
    if (pendingBytes) transfers = copyUnmovedBytes(encoder, moved);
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
