import { inspect } from 'node:util';
import { type PendingBytes, writeArrayBuffer, writeView } from './binary.js';
import { writeClass } from './class-values.js';
import { registrationOf } from './classes.js';
import { writeError } from './error-values.js';
import { Flag, MAX_DEPTH, Tag } from './format.js';
import { cloneHostObject, isTransferOnly } from './host-objects.js';
import { commonKind, isBuiltIn, type Kind, kindOf } from './kinds.js';
import { isMarked, TOMBSTONE } from './move.js';
import { Output } from './output.js';
import { alreadyMoved, describe, Refusal, tooDeep, unsendable } from './refusal.js';
import { Seen } from './seen.js';
import { type Sendable, sendableFor } from './sendables.js';
import { type Fields, shapeOf } from './shapes.js';
import { type Membership, membershipOf, type Share } from './share.js';

export interface PendingHandle {
  handle: object;
  sendable: Sendable;
}

const NO_ELEMENTS = { maxArrayLength: 0, depth: 0, customInspect: false, breakLength: Infinity, colors: false };
const INDICES = Object.keys(Array.from({ length: 128 }));

/** True if the array has neither holes nor named properties, as a match result has. */
function isDense(array: unknown[]): boolean {
  const length = array.length;
  if (length > INDICES.length) {
    // Listing the keys of a long array costs more than sending it; inspect lists only the named ones.
    if (!inspect(array, NO_ELEMENTS).endsWith(' more items ]')) return false;
    if (!array.includes(undefined)) return true;
  }
  const keys = Object.keys(array);
  return keys.length === length && (length === 0 || keys[length - 1] === (INDICES[length - 1] ?? `${length - 1}`));
}

/** Walks a value and writes it. It changes nothing in the sender: what would is noted here, and done by `commit`. */
export class Encoder extends Output {
  flags = 0;
  depth = 0;
  /** Inside an error, what cannot be sent is dropped instead of refused. */
  lenient = false;
  /** The share whose own objects are being written. */
  sharing: Share | null = null;
  inlineBytes = false;
  readonly seen = new Seen();
  handles: PendingHandle[] | null = null;
  shares: Map<Share, number> | null = null;
  moveRoots: object[] | null = null;
  pendingBytes: PendingBytes[] | null = null;
  /** The indices of the attachments that can only be transferred. */
  pendingTransfers: number[] | null = null;

  reset(): void {
    this.seen.clear();
    this.flags = this.depth = this.position = this.attachedBytes = 0;
    this.lenient = this.inlineBytes = false;
    this.attachments = this.handles = this.shares = this.moveRoots = this.pendingBytes = this.pendingTransfers = null;
  }

  value(value: unknown): void {
    if (typeof value === 'string') this.string(value);
    else if (typeof value === 'number') this.number(value);
    else if (typeof value === 'object' && value !== null) this.object(value);
    else if (typeof value === 'boolean') this.byte(value ? Tag.True : Tag.False);
    else if (value === undefined) this.byte(Tag.Undefined);
    else if (value === null) this.byte(Tag.Null);
    else this.rareValue(value);
  }

  field(object: object, key: string): void {
    this.string(key);
    let value: unknown;
    try {
      value = (object as Fields)[key];
    } catch (error) {
      if (!this.lenient) throw error;
      return this.byte(Tag.Dropped);
    }
    this.value(value);
  }

  /** Call it before anything of the refused value has been written. */
  refuse(refusal: Refusal): void {
    if (!this.lenient) throw refusal;
    this.drop(refusal.value);
  }

  elements(array: unknown[]): void {
    const length = array.length;
    this.tagged(Tag.Array, length);
    for (let i = 0; i < length; i++) this.value(array[i]);
  }

  /** Writes a handle's token. Its bytes are all inline, since the message's pending ones have been dealt with. */
  token(token: unknown): void {
    this.inlineBytes = true;
    this.value(token);
    this.inlineBytes = false;
  }

  private drop(value: unknown): void {
    if (typeof value !== 'symbol') this.seen.forget(value as object);
    this.byte(Tag.Dropped);
  }

  private rareValue(value: unknown): void {
    if (typeof value === 'function') return this.object(value);
    if (typeof value !== 'bigint') return this.refuse(unsendable(value));
    this.tagged(Tag.BigInt, value < 0n ? 1 : 0);
    this.string((value < 0n ? -value : value).toString(16));
  }

  private object(object: object): void {
    const number = this.seen.visit(object);
    if (number >= 0) {
      this.flags |= Flag.Aliases;
      return this.tagged(Tag.Alias, number);
    }
    const membership = membershipOf(object);
    if (membership !== undefined && membership.share !== this.sharing) return this.shared(membership);
    if (this.depth >= MAX_DEPTH) {
      if (!this.lenient) throw tooDeep();
      return this.drop(object);
    }
    if (isMarked(object) && this.sharing === null) (this.moveRoots ??= []).push(object);

    this.depth++;
    const prototype = Object.getPrototypeOf(object);
    if (prototype === Object.prototype) {
      const keys = Object.keys(object);
      const shape = this.lenient ? null : shapeOf(keys);
      if (shape === null) {
        this.byte(Tag.Object);
        this.fields(object, keys);
      } else {
        this.tagged(Tag.Shaped, shape.id);
        shape.write!(this, object as Fields);
      }
    } else if (prototype === Array.prototype && Array.isArray(object) && isDense(object)) {
      this.elements(object);
    } else {
      this.instance(object, prototype);
    }
    this.depth--;
  }

  private fields(object: object, keys: string[]): void {
    this.varint(keys.length);
    for (let i = 0; i < keys.length; i++) {
      if (this.lenient) {
        this.field(object, keys[i]);
      } else {
        this.string(keys[i]);
        this.value((object as Fields)[keys[i]]);
      }
    }
  }

  private shared({ share, number }: Membership): void {
    const shares = (this.shares ??= new Map());
    if (!shares.has(share)) shares.set(share, shares.size);
    this.tagged(Tag.Shared, shares.get(share)!);
    this.varint(number);
  }

  private instance(object: object, prototype: object | null): void {
    const common = commonKind(prototype);
    if (common !== undefined) return this.builtIn(object, common);
    if (prototype === TOMBSTONE) return this.refuse(alreadyMoved(object));
    const sendable = sendableFor(prototype);
    if (sendable !== undefined) return this.handle(object, sendable);
    if (typeof object === 'function') return this.refuse(unsendable(object));

    const kind = kindOf(object);
    if (kind === 'Error') return writeError(this, object as Error);
    const registration = registrationOf(prototype);
    if (registration !== undefined && kind !== 'Boxed' && kind !== 'SharedArrayBuffer') {
      this.byte(Tag.Instance);
      writeClass(this, registration);
      this.builtIn(object, kind);
      if (kind !== 'Object') this.fields(object, kind === 'Array' || kind === 'View' ? [] : Object.keys(object));
    } else if (isBuiltIn(prototype, kind) || object === process.env) {
      this.builtIn(object, kind);
    } else {
      this.hostObject(object);
    }
  }

  private handle(handle: object, sendable: Sendable): void {
    if (this.lenient) {
      try {
        sendable.check?.(handle, false);
      } catch {
        return this.drop(handle);
      }
    }
    this.tagged(Tag.Handle, (this.handles ??= []).push({ handle, sendable }) - 1);
  }

  private hostObject(object: object): void {
    if (isTransferOnly(object) && !this.lenient && this.sharing === null) {
      (this.pendingTransfers ??= []).push(this.attach(object, 0));
      return;
    }
    const clone = cloneHostObject(object);
    if (clone === undefined) this.refuse(unsendable(object));
    else if (this.sharing === null) this.attach(clone, 0);
    else this.refuse(new Refusal(object, describe(object), 'it cannot be frozen; send it beside the shareable value'));
  }

  private builtIn(object: object, kind: Kind): void {
    switch (kind) {
      case 'View':
        return writeView(this, object as ArrayBufferView);
      case 'ArrayBuffer':
        return writeArrayBuffer(this, object as ArrayBuffer);
      case 'SharedArrayBuffer':
        return void this.attach(object, 0);
      case 'Date':
        this.byte(Tag.Date);
        return this.double(Date.prototype.getTime.call(object));
      case 'RegExp':
        this.byte(Tag.RegExp);
        this.string((object as RegExp).source);
        return this.string((object as RegExp).flags);
      case 'Boxed':
        this.byte(Tag.Boxed);
        return this.value(structuredClone(object).valueOf());
      case 'Map':
      case 'Set':
        return this.collection(object, kind);
      case 'Array':
        this.tagged(Tag.SparseArray, (object as unknown[]).length);
        return this.fields(object, Object.keys(object));
      default:
        this.byte(Object.getPrototypeOf(object) === null ? Tag.Bare : Tag.Object);
        return this.fields(object, Object.keys(object));
    }
  }

  private collection(collection: object, kind: 'Map' | 'Set'): void {
    // Listed first, since a getter further in may change the collection.
    const items: unknown[] = [];
    if (kind === 'Map') Map.prototype.forEach.call(collection, (value, key) => items.push(key, value));
    else Set.prototype.forEach.call(collection, (value) => items.push(value));
    this.tagged(kind === 'Map' ? Tag.Map : Tag.Set, kind === 'Map' ? items.length / 2 : items.length);
    for (let i = 0; i < items.length; i++) this.value(items[i]);
  }
}
