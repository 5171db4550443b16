import { inspect } from 'node:util';
import { type PendingBytes, writeArrayBuffer, writeView } from './binary.js';
import { heldClass, recipeOf, type Registration, registrationOf } from './classes.js';
import { writeError } from './error-values.js';
import { Flag, LONG_LIST, MAX_DEPTH, Tag } from './format.js';
import {
  cloneHostObject,
  commonKind,
  inOwnRealm,
  isBuiltIn,
  isTransferOnly,
  kindOf,
  type ObjectKind,
} from './kinds.js';
import { isMarked, marks, MOVED_PROTOTYPE } from './move.js';
import { Output, RETAINED_BYTES, SHORT_TEXT } from './output.js';
import { alreadyMoved, describe, Refusal, tooDeep, unsendable } from './refusal.js';
import { writeItems } from './rows.js';
import { Seen } from './seen.js';
import { type Sendable, sendableFor } from './sendables.js';
import { type Fields, shapeOf } from './shapes.js';
import { type Membership, membershipOf, type Share, stamps } from './share.js';

export interface PendingHandle {
  handle: object;
  sendable: Sendable;
}

const NO_ELEMENTS = { maxArrayLength: 0, depth: 0, customInspect: false, breakLength: Infinity, colors: false };
const INDICES = Object.keys(Array.from({ length: 128 }));

/** Whether `keys` are all the indices of an array of this length, and nothing else. */
const areIndices = (keys: string[], length: number): boolean =>
  keys.length === length && keys[length - 1] === `${length - 1}`;

/** True if the array has neither holes nor named properties, as a match result has. */
function isLongArrayDense(array: unknown[]): boolean {
  // Listing the keys of a long array costs more than sending it; inspect lists only the named ones.
  if (!inspect(array, NO_ELEMENTS).endsWith(' more items ]')) return false;
  return !array.includes(undefined) || areIndices(Object.keys(array), array.length);
}

/** Walks a value and writes it. It changes nothing in the sender: what would is noted here, and done by `commit`. */
export class Encoder extends Output {
  flags = 0;
  depth = 0;
  /** Inside an error, what cannot be sent is dropped instead of refused. */
  lenient = false;
  /** The share whose own objects are being written. */
  sharing: Share | null = null;
  /** The message is for another process, to which this one's shapes and shareables mean nothing. */
  standsAlone = false;
  inlineBytes = false;
  readonly seen = new Seen();
  handles: PendingHandle[] | null = null;
  shares: Map<Share, number> | null = null;
  moveRoots: object[] | null = null;
  pendingBytes: PendingBytes[] | null = null;
  /** The indices of the attachments that can only be transferred. */
  pendingTransfers: number[] | null = null;

  /** Starts a packet with `value`. */
  message(value: unknown, isArguments: boolean, isLenient: boolean): void {
    this.bytes[0] = 0;
    this.position = 1;
    this.lenient = isLenient;
    if (!isArguments) return this.value(value);
    const args = value as unknown[];
    this.seen.visit(args);
    this.bytes[1] = Tag.Array;
    this.bytes[2] = args.length;
    if (args.length < 128) this.position = 3;
    else this.tagged(Tag.Array, args.length);
    for (let i = 0; i < args.length; i++) this.value(args[i]);
  }

  /** Forgets all that a message has left. After a plain one, that is only `seen`. */
  reset(): void {
    this.seen.clear();
    this.isPlain = true;
    this.flags = this.depth = this.attachedBytes = 0;
    this.inlineBytes = false;
    this.attachments = this.handles = this.shares = this.moveRoots = this.pendingBytes = this.pendingTransfers = null;
    if (this.capacity > RETAINED_BYTES) this.shrink();
  }

  /** Writes ordinary values itself, with no further call for each byte: until V8 has compiled it, calls are the cost. */
  value(value: unknown): void {
    let at = this.position;
    if (at + SHORT_TEXT + 2 > this.capacity) this.grow(at + SHORT_TEXT + 2);
    const { bytes } = this;

    if (typeof value === 'string') {
      const { length } = value;
      if (length > SHORT_TEXT) return this.longString(value);
      bytes[at++] = Tag.Latin1;
      bytes[at++] = length;
      for (let i = 0; i < length; i++) {
        const code = value.charCodeAt(i);
        if (code > 255) return this.wideString(value);
        bytes[at++] = code;
      }
      this.position = at;
    } else if (typeof value === 'number') {
      if ((value | 0) !== value || (value === 0 && 1 / value < 0)) {
        bytes[at] = Tag.Double;
        this.view.setFloat64(at + 1, value, true);
        this.position = at + 9;
      } else if (value >= 0 && value < 256 - Tag.SmallInt) {
        bytes[at] = Tag.SmallInt + value;
        this.position = at + 1;
      } else {
        bytes[at] = Tag.Int32;
        this.view.setInt32(at + 1, value, true);
        this.position = at + 5;
      }
    } else if (value === undefined || value === null || typeof value === 'boolean') {
      bytes[at] = value === undefined ? Tag.Undefined : value === null ? Tag.Null : value ? Tag.True : Tag.False;
      this.position = at + 1;
    } else if (typeof value === 'object' || typeof value === 'function') {
      const number = this.seen.visit(value);
      const mayBeSpecial = number >= 0 || this.depth >= MAX_DEPTH || stamps.exist || marks.left !== 0;
      if (mayBeSpecial && this.writeIfSpecial(value, number)) return;
      this.depth++;
      let prototype = Object.getPrototypeOf(value);
      if (prototype !== Object.prototype && prototype !== Array.prototype) prototype = inOwnRealm(prototype);
      if (prototype === Object.prototype) {
        const keys = Object.keys(value);
        const shape = this.lenient || this.standsAlone ? null : shapeOf(keys);
        if (shape === null) {
          this.unshaped(value, keys);
        } else {
          bytes[at] = Tag.Shaped;
          this.view.setInt32(at + 1, shape.id, true);
          this.position = at + 5;
          shape.write!(this, value as Fields);
        }
      } else if (prototype === Array.prototype && Array.isArray(value)) {
        const { length } = value;
        const keys = length > INDICES.length ? null : Object.keys(value);
        const isDense =
          keys === null
            ? isLongArrayDense(value)
            : keys.length === length && (length === 0 || keys[length - 1] === INDICES[length - 1]);
        if (isDense) {
          bytes[at] = Tag.Array;
          bytes[at + 1] = length;
          if (length < 128) this.position = at + 2;
          else this.tagged(Tag.Array, length);
          if (length >= LONG_LIST) writeItems(this, value, length);
          else for (let i = 0; i < length; i++) this.value(value[i]);
        } else {
          this.instance(value, prototype);
        }
      } else {
        this.instance(value, prototype);
      }
      this.depth--;
    } else if (typeof value === 'bigint') {
      this.bigInt(value, (value < 0n ? -value : value).toString(16));
    } else {
      this.refuse(unsendable(value));
    }
  }

  /** Numbers an object that the caller will write, one level down. False, with nothing done, if only `value` can write it. */
  enter(object: object): boolean {
    if (this.depth >= MAX_DEPTH || (stamps.exist && membershipOf(object) !== undefined)) return false;
    if ((marks.left !== 0 && isMarked(object)) || this.seen.visit(object) >= 0) return false;
    this.depth++;
    return true;
  }

  field(object: object, key: string): void {
    this.value(key);
    let value: unknown;
    try {
      value = (object as Fields)[key];
    } catch (error) {
      if (!this.lenient) throw error;
      return this.byte(Tag.Dropped);
    }
    this.value(value);
  }

  /** Names a registered class. */
  className(registration: Registration): void {
    this.flags |= Flag.Classes;
    this.value(registration.name);
    this.varint(recipeOf(registration));
  }

  /** Call it before anything of the refused value has been written. */
  refuse(refusal: Refusal): void {
    if (!this.lenient) throw refusal;
    this.drop(refusal.value);
  }

  /** Writes a handle's token. Its bytes are all inline, since the message's pending ones have been dealt with. */
  token(token: unknown): void {
    this.inlineBytes = true;
    this.value(token);
    this.inlineBytes = false;
  }

  private drop(value: unknown): void {
    if (typeof value === 'object' || typeof value === 'function') this.seen.forget(value as object);
    this.byte(Tag.Dropped);
  }

  /** For an object that was seen before, is shareable or lies too deep. It also notes one that is to be moved. */
  private writeIfSpecial(object: object, number: number): boolean {
    const membership = this.standsAlone ? undefined : membershipOf(object);
    if (number >= 0 || membership !== undefined || isMarked(object)) this.isPlain = false;
    if (number >= 0) {
      this.flags |= Flag.Aliases;
      this.tagged(Tag.Alias, number);
    } else if (membership !== undefined && membership.share !== this.sharing) {
      this.shared(membership);
    } else if (this.depth >= MAX_DEPTH) {
      if (!this.lenient) throw tooDeep();
      this.drop(object);
    } else {
      if (isMarked(object) && this.sharing === null) (this.moveRoots ??= []).push(object);
      return false;
    }
    return true;
  }

  /** Sees each object but the plain ones before it is written, and may refuse it. */
  protected screen?(object: object, prototype: object | null): Refusal | undefined;

  protected bigInt(value: bigint, digits: string): void {
    this.tagged(Tag.BigInt, value < 0n ? 1 : 0);
    this.value(digits);
  }

  protected unshaped(object: object, keys: string[]): void {
    this.byte(Tag.Object);
    this.fields(object, keys);
  }

  private fields(object: object, keys: string[], holdsClass = false): void {
    this.varint(keys.length);
    for (let i = 0; i < keys.length; i++) {
      if (holdsClass && keys[i] === 'constructor') {
        this.value(keys[i]);
        this.byte(Tag.OwnClass);
      } else if (this.lenient) {
        this.field(object, keys[i]);
      } else {
        this.value(keys[i]);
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
    this.isPlain = false;
    const refusal = this.screen?.(object, prototype);
    if (refusal !== undefined) return this.refuse(refusal);
    const common = commonKind(prototype);
    if (common !== undefined) return this.builtIn(object, common);
    if (prototype === MOVED_PROTOTYPE) return this.refuse(alreadyMoved(object));
    const sendable = sendableFor(prototype);
    if (sendable !== undefined) return this.handle(object, sendable);
    if (typeof object === 'function') return this.refuse(unsendable(object));
    const kind = kindOf(object);
    if (kind === 'Error') return writeError(this, object as Error);
    const held = heldClass(object);
    const registration = registrationOf(held ?? prototype);
    if (registration !== undefined && kind !== 'Boxed' && kind !== 'SharedArrayBuffer') {
      this.byte(Tag.Instance);
      this.className(registration);
      if (kind === 'Object') this.byte(Tag.Object);
      else this.builtIn(object, kind);
      this.fields(object, kind === 'Array' || kind === 'View' ? [] : Object.keys(object), held !== undefined);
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

  protected hostObject(object: object): void {
    if (isTransferOnly(object) && !this.lenient && this.sharing === null) {
      (this.pendingTransfers ??= []).push(this.attach(object, 0));
      return;
    }
    const clone = cloneHostObject(object);
    if (clone === undefined) this.refuse(unsendable(object));
    else if (this.sharing === null) this.attach(clone, 0);
    else this.refuse(new Refusal(object, describe(object), 'it cannot be frozen; send it beside the shareable value'));
  }

  private builtIn(object: object, kind: ObjectKind): void {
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
        this.value((object as RegExp).source);
        return this.value((object as RegExp).flags);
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
