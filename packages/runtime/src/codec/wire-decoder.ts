// Reads bytes that anyone may have written. The plain decoder never reads past its end, and changes no prototype; this one
// also loads and runs nothing, and bounds the memory and the time that a message can take.
import { show, UnsendableError } from '../errors.js';
import { type Class, findClass } from './classes.js';
import { Decoder } from './decoder.js';
import { knownPrototypes, Role } from './error-values.js';
import { corrupt, MAX_DEPTH, Tag } from './format.js';
import { endsTooEarly } from './input.js';
import { chainOf, className } from './kinds.js';
import { defineField, type Fields } from './shapes.js';
import { canBeListed, excessIn, MAX_BIGINT_BITS, MAX_KEY_LISTS, startsWithDigit } from './wire-limits.js';

/** About how many bytes of memory a value of each tag takes, beside its text or bytes. */
const COSTS = new Uint16Array(256).fill(16);
for (const [cost, ...tags] of [
  [32, Tag.Double, Tag.Latin1, Tag.Utf16],
  [64, Tag.Array, Tag.Object, Tag.NewKeys, Tag.SameKeys, Tag.BigInt, Tag.Boxed],
  [128, Tag.Date, Tag.View, Tag.BufferCopy],
  [256, Tag.Bare, Tag.SparseArray, Tag.Map, Tag.Set, Tag.ArrayBuffer, Tag.ResizableBuffer, Tag.RegExp, Tag.Instance],
  [1024, Tag.Error],
]) {
  for (const tag of tags) COSTS[tag] = cost;
}
/** A key that is in no list may make a hidden class, and an entry of a collection has its links. */
const FIELD_COST = 128;
const DICTIONARY_COST = 160;
/** A resizable buffer is a mapping of its own, of which a process can have only so many. */
const MAPPING_COST = 128 * 1024;

const MB = 2 ** 20;
const memoryFor = (maxBytes: number): number => Math.min(Math.max(32 * maxBytes, 16 * MB), 1024 * MB);

// V8's hashes of numbers, BigInts and long strings are known, so keys can be chosen to collide, and some short patterns
// are slow to parse. Only a clock catches all of that. Honest data needs less than a tenth of this time.
const FREE_MS = 1000;
const MS_FOR_EACH_MB = 30;
/** A few bytes that claim much memory earn no more time than this many bytes of it each. */
const MOST_PER_BYTE = 64;
const BYTES_BETWEEN_CHECKS = 4096;

const LAST_INDEX = 2 ** 32 - 2;

function cpuTime(): number {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

export class WireDecoder extends Decoder {
  private maxBytes = 0;
  private keyLists: string[][] = [];
  /** Each item of an array has a byte of its own, so nested arrays cannot all claim the rest of the message. */
  private itemsLeft = 0;
  /** What `maxBytes` leaves for holes, and for resizable buffers to grow into. */
  private roomLeft = 0;
  private memory = 0;
  private nextCheck = 0;
  private lastSparse: object | null = null;
  private since: { wall: number; cpu: number } | null = null;

  start(bytes: Buffer, position: number, maxBytes: number): void {
    this.bytes = bytes;
    this.position = position;
    this.itemsLeft = this.end = bytes.length;
    this.maxBytes = maxBytes;
    this.roomLeft = maxBytes - bytes.length;
    this.depth = this.memory = 0;
    this.nextCheck = BYTES_BETWEEN_CHECKS;
    this.keyLists = [];
    this.since = this.lastSparse = null;
  }

  override value(): unknown {
    const at = this.position;
    if (at >= this.end) throw endsTooEarly();
    if (at >= this.nextCheck) this.checkCost();
    const tag = this.bytes[at];
    this.memory += COSTS[tag];
    if (tag === Tag.SameKeys || tag === Tag.NewKeys) return this.record();
    if (tag === Tag.Shaped) throw corrupt('it names a shape of another process');
    if (tag === Tag.Array) {
      this.position = at + 1;
      const length = this.varint();
      this.position = at;
      if ((this.itemsLeft -= length) < 0) throw corrupt('a count is larger than the message');
      // Its slots are allocated before its items are read.
      if (length > BYTES_BETWEEN_CHECKS) this.checkCost(8 * length);
    }
    return super.value();
  }

  /** Throws if the message has cost too much so far, or would with `more` bytes of memory. */
  checkCost(more = 0): void {
    this.nextCheck = this.position + BYTES_BETWEEN_CHECKS;
    const limit = memoryFor(this.maxBytes);
    if (this.memory + more > limit) {
      throw new UnsendableError(
        `cannot receive a message whose values would take over ${Math.round(limit / MB)} MB of memory: send it in parts`,
      );
    }
    const wall = performance.now();
    const since = (this.since ??= { wall, cpu: cpuTime() });
    const allowed = FREE_MS + (MS_FOR_EACH_MB * Math.min(this.memory, MOST_PER_BYTE * this.position)) / MB;
    // Time for which the process did not run is not the message's fault.
    if (wall - since.wall > allowed && cpuTime() - since.cpu > allowed) {
      throw new UnsendableError(
        'cannot receive a message whose keys or patterns take this long to build: send them as strings, or in parts',
      );
    }
  }

  override errorPrototype(name: string, isKnown: boolean): object | undefined {
    const prototype = isKnown ? knownPrototypes.get(name) : findClass(name, 0, this.receiver)?.prototype;
    return prototype !== undefined && chainOf(prototype).includes(Error.prototype) ? prototype : undefined;
  }

  override errorField(error: Error, role: Role, key: string, value: unknown): void {
    // Whatever shows an error makes strings of these, and that of an array which repeats its parts may never end.
    if (typeof value === 'object' && value !== null && (key === 'name' || key === 'message' || key === 'stack')) return;
    if (role === Role.Inherited && inheritsPlainly(error, key, value)) return;
    this.admitKey(error, key, 0);
    defineField(error, key, value, role === Role.Enumerable);
  }

  override admitResizable(maxByteLength: number): void {
    this.takeRoom(maxByteLength);
    this.memory += MAPPING_COST;
    this.checkCost();
  }

  protected override bigInt(digits: string): bigint {
    if (4 * digits.length > MAX_BIGINT_BITS) throw corrupt('a BigInt is too long');
    return super.bigInt(digits);
  }

  protected override regExp(source: string, flags: string): RegExp {
    if (excessIn(source) !== undefined) throw corrupt('a pattern is too large');
    this.checkCost();
    return super.regExp(source, flags);
  }

  protected override holes(length: number): unknown[] {
    this.takeRoom(length);
    const array: unknown[] = [];
    storeSparsely(array);
    array.length = length;
    return array;
  }

  protected override instanceClass(name: string): Class {
    const Class = findClass(name, 0, this.receiver);
    if (Class !== undefined) return Class;
    throw new UnsendableError(
      `cannot receive an instance of the class ${show(name)} from another process: no code travels, so call ` +
        'registerClass for it in this one too, on the thread that joins the cluster',
    );
  }

  protected override admitBody(body: object, Class: Class): void {
    const builtIn: object = Object.getPrototypeOf(body);
    const name = className(builtIn);
    // A small Buffer under another prototype, or with a false length, would be sent on with all of Node's pool.
    if (!chainOf(Class.prototype).some((base) => className(base) === name))
      throw corrupt('an instance has the wrong body');
    const isView = ArrayBuffer.isView(body);
    if (isView && this.bytes[this.position] !== 0) throw corrupt('a view has fields');
  }

  private newKeys(): string[] {
    const keys: string[] = [];
    for (let count = this.count(); count > 0; count--) keys.push(this.string());
    if (!canBeListed(keys) || this.keyLists.push(keys) > MAX_KEY_LISTS) throw corrupt('it has a bad list of keys');
    return keys;
  }

  private record(): Fields {
    if (this.depth++ > MAX_DEPTH) throw corrupt('it is nested too deeply');
    const keys = this.byte() === Tag.NewKeys ? this.newKeys() : this.item(this.keyLists);
    const object: Fields = this.number({});
    // V8 makes a dictionary of an object that is given many keys in this way.
    if (keys.length > 16) this.memory += 48 * keys.length;
    for (let i = 0; i < keys.length; i++) object[keys[i]] = this.value();
    this.depth--;
    return object;
  }

  protected override admitKey(object: object, key: string, index: number): void {
    this.memory += FIELD_COST;
    if (key === 'byteLength' && object instanceof ArrayBuffer) throw corrupt('a buffer has two lengths');
    if (!startsWithDigit(key)) return;
    const number = Number(key);
    if (Array.isArray(object)) {
      const isIndex = number <= LAST_INDEX && `${number >>> 0}` === key;
      if (isIndex && number >= object.length) throw corrupt('an array has an item past its end');
    } else if (number > 2 * index + 16 && object !== this.lastSparse) {
      this.memory += DICTIONARY_COST;
      storeSparsely((this.lastSparse = object));
    }
  }

  private takeRoom(size: number): void {
    if (!(size >= 0 && (this.roomLeft -= size) >= 0)) throw overLimit(this.maxBytes);
  }
}

export const overLimit = (maxBytes: number): Error =>
  new UnsendableError(
    `cannot receive a message that is over the size limit of ${maxBytes} bytes: send it in parts, or raise maxBytes on every member`,
  );

/** V8 gives `{ 1000: 0 }` 12 KB of slots. Once an object has had a far index, it stores only the items that exist. */
function storeSparsely(object: object): void {
  if (Object.hasOwn(object, LAST_INDEX)) return;
  defineField(object, `${LAST_INDEX}`, 0);
  Reflect.deleteProperty(object, LAST_INDEX);
}

/** Whether the class of `error` gives it this value. Only DOMException's getters are asked: others are a program's code. */
function inheritsPlainly(error: Error, key: string, value: unknown): boolean {
  const owner = chainOf(Object.getPrototypeOf(error)).find((prototype) => Object.hasOwn(prototype, key));
  if (owner === undefined) return false;
  if (owner === DOMException.prototype) return Reflect.get(error, key) === value;
  return Object.getOwnPropertyDescriptor(owner, key)!.value === value;
}
