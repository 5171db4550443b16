import { types } from 'node:util';
import { UnsendableError } from '../errors.js';
import type { Registration } from './classes.js';
import { Encoder } from './encoder.js';
import { Tag } from './format.js';
import { cloneHostObject, commonKind, isTransferOnly } from './kinds.js';
import { MOVED_PROTOTYPE } from './move.js';
import { SHORT_TEXT } from './output.js';
import { describe, Refusal, unsendable } from './refusal.js';
import { sendableFor } from './sendables.js';
import type { Fields } from './shapes.js';
import { isSharedMemory } from './share.js';
import { canBeListed, excessIn, MAX_BIGINT_BITS, MAX_KEY_LISTS } from './wire-limits.js';

const STAYS_HERE = 'it works only within its process; send plain data instead';

/** Writes a message that needs nothing beside its bytes. */
export class WireEncoder extends Encoder {
  override standsAlone = true;
  maxBytes = 0;
  private keyLists: string[][] = [];

  override reset(): void {
    super.reset();
    this.keyLists = [];
  }

  /** Every byte goes inline. */
  override prefersInline(): boolean {
    return true;
  }

  /** The receiver must have registered it: neither its source nor its package's path travels. */
  override className({ name }: Registration): void {
    this.value(name);
  }

  /** Throws if `size` bytes, and what is counted beside them, are too many. */
  checkSize(size: number): void {
    if (size + this.attachedBytes <= this.maxBytes) return;
    throw new UnsendableError(
      `the message is over the size limit of ${this.maxBytes} bytes: send it in parts, or raise maxBytes on every member`,
    );
  }

  protected override grow(needed: number): void {
    // `value` asks for a little more than it may use.
    this.checkSize(needed - SHORT_TEXT - 2);
    super.grow(needed);
  }

  protected override bigInt(value: bigint, digits: string): void {
    if (4 * digits.length <= MAX_BIGINT_BITS) super.bigInt(value, digits);
    else this.refuse(new Refusal(value, `a BigInt of over ${MAX_BIGINT_BITS} bits`, 'send its toString(16)'));
  }

  protected override unshaped(object: object, keys: string[]): void {
    if (this.lenient) return super.unshaped(object, keys);
    const { keyLists } = this;
    let number = 0;
    while (number < keyLists.length && !areSame(keyLists[number], keys)) number++;
    if (number < keyLists.length) {
      this.tagged(Tag.SameKeys, number);
    } else if (number < MAX_KEY_LISTS && canBeListed(keys)) {
      keyLists.push(keys);
      this.tagged(Tag.NewKeys, keys.length);
      for (let i = 0; i < keys.length; i++) this.value(keys[i]);
    } else {
      return super.unshaped(object, keys);
    }
    for (let i = 0; i < keys.length; i++) this.value((object as Fields)[keys[i]]);
  }

  protected override screen(object: object, prototype: object | null): Refusal | undefined {
    if (prototype === MOVED_PROTOTYPE) return undefined;
    // What costs the receiver more than its bytes is counted as the receiver will count it.
    if (Array.isArray(object)) this.attachedBytes += object.length;
    else if (types.isArrayBuffer(object) && object.resizable) this.attachedBytes += object.maxByteLength;
    return refusalOf(object, prototype);
  }

  protected override hostObject(object: object): void {
    const isNodes = isTransferOnly(object) || cloneHostObject(object) !== undefined;
    this.refuse(isNodes ? new Refusal(object, describe(object), STAYS_HERE) : unsendable(object));
  }
}

function areSame(known: string[], keys: string[]): boolean {
  if (known.length !== keys.length) return false;
  for (let i = 0; i < keys.length; i++) if (known[i] !== keys[i]) return false;
  return true;
}

/** For what can go to another thread, but not to another process. */
function refusalOf(object: object, prototype: object | null): Refusal | undefined {
  const sendable = commonKind(prototype) === undefined ? sendableFor(prototype) : undefined;
  if (sendable !== undefined) return new Refusal(object, `this ${sendable.name}`, STAYS_HERE);
  if (typeof object === 'function') {
    return new Refusal(object, unsendable(object).what, 'no code goes to another process; send data instead');
  }
  if (isSharedMemory(object)) {
    const what = ArrayBuffer.isView(object) ? `${describe(object)} on a SharedArrayBuffer` : 'a SharedArrayBuffer';
    return new Refusal(object, what, 'processes share no memory; send a copy, such as Uint8Array.from(bytes)');
  }
  const excess = types.isRegExp(object) ? excessIn(String(object.source)) : undefined;
  return excess === undefined ? excess : new Refusal(object, `a RegExp of ${excess}`, 'send its source as a string');
}
