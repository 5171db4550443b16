import { loadIo } from '../memory/load-io.js';
import { readArrayBuffer, readBufferCopy, readResizableBuffer, readView } from './binary.js';
import { type Class, findClass, unknownClass } from './classes.js';
import { knownPrototypes, readError, type Role, setErrorField } from './error-values.js';
import { corrupt, LONG_LIST, MAX_DEPTH, Tag } from './format.js';
import { endsTooEarly, Input } from './input.js';
import { readItems } from './rows.js';
import { defineField, type Fields, loadReader, readers, setField } from './shapes.js';
import type { Share } from './share.js';

export const NO_RECEIVER = {};

/** The built-in kinds that a registered class may extend. */
const EXTENDABLE = new Set([Tag.SparseArray, Tag.Map, Tag.Set, Tag.Date, Tag.RegExp]);
for (const tag of [Tag.View, Tag.BufferCopy, Tag.ArrayBuffer, Tag.ResizableBuffer]) EXTENDABLE.add(tag);

/** Builds the value that a packet describes. Whatever the bytes are, it ends, with a value or an error. */
export class Decoder extends Input {
  receiver: object = NO_RECEIVER;
  /** The objects so far, by number. Null when nothing refers back to one. */
  objects: unknown[] | null = null;
  handles: unknown[] | null = null;
  shares: Share[] | null = null;
  depth = 0;

  value(): unknown {
    const { bytes, end } = this;
    const at = ++this.position;
    if (at > end) throw endsTooEarly();
    const tag = bytes[at - 1];
    if (tag >= Tag.SmallInt) return tag - Tag.SmallInt;
    switch (tag) {
      case Tag.Latin1:
        return this.latin1();
      case Tag.Double:
        return this.double();
      case Tag.Int32:
        return this.int32();
      case Tag.Undefined:
        return undefined;
      case Tag.Null:
        return null;
      case Tag.False:
        return false;
      case Tag.True:
        return true;
    }
    // One more than the encoder allows, for the leaves that it does not count as a level.
    if (this.depth++ > MAX_DEPTH + 1) throw corrupt('it is nested too deeply');
    let value: unknown;
    if (tag === Tag.Shaped) {
      if ((this.position = at + 4) > end) throw endsTooEarly();
      const id = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
      value = (readers.get(id) ?? loadReader(id))(this);
    } else if (tag === Tag.Array) {
      const length = bytes[at] < 128 ? bytes[this.position++] : this.varint();
      if (length > end - this.position) throw endsTooEarly();
      // V8 makes a dictionary of a longer preallocated array.
      const array: unknown[] = (value = length <= 1 << 24 ? Array(length) : []);
      this.objects?.push(array);
      if (length >= LONG_LIST && this.objects === null) readItems(this, array, length);
      else for (let i = 0; i < length; i++) array[i] = this.value();
    } else {
      value = this.rareValue(tag);
    }
    this.depth--;
    return value;
  }

  string(): string {
    const value = this.value();
    if (typeof value !== 'string') throw corrupt('a name is no string');
    return value;
  }

  /** Gives `object` the next number. */
  number<T>(object: T): T {
    this.objects?.push(object);
    return object;
  }

  /** For an object that can only be made after its parts. */
  reserveNumber(): number {
    return this.objects === null ? 0 : this.objects.push(undefined) - 1;
  }

  fillNumber<T>(number: number, object: T): T {
    if (this.objects !== null) this.objects[number] = object;
    return object;
  }

  /** Steps over `tag` if it comes next, and says whether it did. */
  skip(tag: Tag): boolean {
    if (this.bytes[this.position] !== tag) return false;
    this.take(1);
    return true;
  }

  /** `isKnown` is for the classes that need no registration. */
  errorPrototype(name: string, isKnown: boolean): object | undefined {
    if (!isKnown) return findClass(name, this.varint(), this.receiver)?.prototype;
    if ((name === 'IOError' || name === 'EOFError') && !knownPrototypes.has(name)) loadIo();
    return knownPrototypes.get(name);
  }

  errorField(error: Error, role: Role, key: string, value: unknown): void {
    setErrorField(error, role, key, value);
  }

  /** These see a field, the object's `index`th, a resizable buffer, and an instance's body, and may throw. */
  protected admitKey?(object: object, key: string, index: number): void;
  admitResizable?(maxByteLength: number): void;
  protected admitBody?(body: object, Class: Class): void;

  private fields<T extends object>(object: T, set: typeof setField, Class?: object): T {
    for (let i = 0, count = this.count(); i < count; i++) {
      const key = this.string();
      this.admitKey?.(object, key, i);
      if (Class !== undefined && key === 'constructor' && this.skip(Tag.OwnClass)) set(object as Fields, key, Class);
      else if (!this.skip(Tag.Dropped)) set(object as Fields, key, this.value());
    }
    return object;
  }

  private rareValue(tag: number): unknown {
    switch (tag) {
      case Tag.Object:
        return this.fields(this.number({}), setField);
      case Tag.Handle:
        return this.number(this.item(this.handles));
      case Tag.Utf16:
        return this.utf16();
      case Tag.Alias:
        return this.item(this.objects);
      case Tag.Attachment: {
        const attachment = this.item(this.attachments);
        return typeof attachment === 'string' ? attachment : this.number(attachment);
      }
      case Tag.View:
        return readView(this);
      case Tag.ArrayBuffer:
        return this.number(readArrayBuffer(this));
      case Tag.ResizableBuffer:
        return this.number(readResizableBuffer(this));
      case Tag.BufferCopy:
        return this.number(readBufferCopy(this));
      case Tag.Shared:
        return this.number(this.item(this.item(this.shares).parts));
      case Tag.Date:
        return this.number(new Date(this.double()));
      case Tag.Map:
        return this.map();
      case Tag.Set:
        return this.set();
      case Tag.BigInt:
        return this.varint() ? -this.bigInt(this.string()) : this.bigInt(this.string());
      case Tag.Bare:
        return this.fields(this.number(Object.create(null)), setField);
      case Tag.SparseArray:
        return this.fields(this.number(this.holes(this.varint())), setElement);
      case Tag.RegExp:
        return this.number(this.regExp(this.string(), this.string()));
      case Tag.Boxed:
        return this.number(Object(this.value()));
      case Tag.Error:
        return readError(this);
      case Tag.Instance:
        return this.instance();
      case Tag.Dropped:
        return undefined;
      default:
        throw corrupt(`it has the unknown tag ${tag}`);
    }
  }

  private map(): Map<unknown, unknown> {
    const map = this.number(new Map());
    for (let count = this.count(); count > 0; count--) map.set(this.value(), this.value());
    return map;
  }

  private set(): Set<unknown> {
    const set = this.number(new Set());
    for (let count = this.count(); count > 0; count--) set.add(this.value());
    return set;
  }

  protected bigInt(digits: string): bigint {
    return BigInt(`0x${digits}`);
  }

  protected regExp(source: string, flags: string): RegExp {
    return new RegExp(source, flags);
  }

  protected holes(length: number): unknown[] {
    const array: unknown[] = [];
    // Setting `length` would allocate every slot; a far index makes V8 store only the elements that exist.
    if (length > 0) {
      array[length - 1] = undefined;
      delete array[length - 1];
    }
    return array;
  }

  protected instanceClass(name: string): Class {
    const Class = findClass(name, this.varint(), this.receiver);
    if (!Class?.prototype) throw unknownClass(name);
    return Class;
  }

  private instance(): object {
    const Class = this.instanceClass(this.string());
    const tag = this.byte();
    // Fields are defined, not assigned, so that no setter of the class runs.
    if (tag === Tag.Object) return this.fields(this.number(Object.create(Class.prototype)), defineField, Class);
    if (!EXTENDABLE.has(tag)) throw corrupt('an instance has no body');
    const body = this.rareValue(tag) as object;
    this.admitBody?.(body, Class);
    return this.fields(Object.setPrototypeOf(body, Class.prototype), defineField, Class);
  }
}

function setElement(array: Fields, key: string, value: unknown): void {
  if (key === 'length') throw corrupt('an array has two lengths');
  setField(array, key, value);
}
