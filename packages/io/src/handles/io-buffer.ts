import { inspect, types } from 'node:util';
import type { Sendable } from '#runtime:codec';
import { checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import type { Waitable } from '#runtime:waits';
import { checkCount } from '../arguments.js';
import { hexdump } from '../buffer/hexdump.js';
import { bufferError, MOVED_AWAY, Region } from '../buffer/region.js';
import {
  EXTERNAL,
  INTERNAL,
  isPageOrMore,
  LOCKED,
  MAPPED,
  PRIVATE,
  READONLY,
  SHARED,
  Storage,
} from '../buffer/storage.js';
import { valueType } from '../buffer/value-types.js';
import { ReadInto } from '../operations/read.js';
import { ReadIntoAt } from '../operations/read-at.js';
import { Write } from '../operations/write.js';
import type * as api from '../types.js';
import { IO } from './io.js';
import { mapFile } from './map-file.js';

function checkFlags(call: string, flags: unknown, allowed: number, names: string): asserts flags is number {
  checkCount(`the flags of ${call}`, flags, 0, 255);
  if (flags & ~allowed) throw outOfRange(`the flags of ${call} may be ${names}, not ${flags}`);
  if (flags & INTERNAL && flags & MAPPED) throw outOfRange('a buffer cannot be both INTERNAL and MAPPED');
  if (flags & SHARED && flags & PRIVATE) throw outOfRange('a buffer cannot be both SHARED and PRIVATE');
}

const withPlacement = (size: number, flags: number): number =>
  flags & (INTERNAL | MAPPED) ? flags : flags | (isPageOrMore(size) ? MAPPED : INTERNAL);

function checkIO(call: string, io: unknown): IO {
  if (io instanceof IO) return io;
  throw invalidType(`${call} takes an IO, not ${show(io)}`);
}

function bytesOf(call: string, source: unknown): Buffer {
  if (typeof source === 'string') return Buffer.from(source);
  if (source instanceof IOBuffer) return source.region.view();
  if (ArrayBuffer.isView(source)) return Buffer.from(source.buffer, source.byteOffset, source.byteLength);
  if (types.isAnyArrayBuffer(source)) return Buffer.from(source);
  throw invalidType(`${call} takes a string or bytes, not ${show(source)}`);
}

export class IOBuffer implements api.IOBuffer {
  static readonly EXTERNAL = EXTERNAL;
  static readonly INTERNAL = INTERNAL;
  static readonly MAPPED = MAPPED;
  static readonly SHARED = SHARED;
  static readonly LOCKED = LOCKED;
  static readonly PRIVATE = PRIVATE;
  static readonly READONLY = READONLY;

  region: Region;

  /** This package also makes one from a Region. */
  constructor(size: number | Region, flags = 0) {
    if (size instanceof Region) {
      this.region = size;
      return;
    }
    checkCount('the size of an IOBuffer', size);
    const allowed = INTERNAL | MAPPED | SHARED | PRIVATE | READONLY;
    checkFlags('new IOBuffer()', flags, allowed, 'INTERNAL or MAPPED, SHARED or PRIVATE, and READONLY');
    this.region = new Region(new Storage());
    this.region.storage.allocate(size, withPlacement(size, flags));
  }

  static for(source: string | ArrayBufferView | ArrayBufferLike): IOBuffer {
    if (source instanceof IOBuffer) throw invalidType('IOBuffer.for() takes a string or bytes: slice() an IOBuffer');
    const bytes = bytesOf('IOBuffer.for()', source);
    const traits = typeof source === 'string' ? READONLY : types.isSharedArrayBuffer(bytes.buffer) ? SHARED : 0;
    return new IOBuffer(new Region(Storage.over(bytes, EXTERNAL | traits)));
  }

  static map(io: api.IO, options: api.MapOptions = {}): IOBuffer {
    options = checkOptions('IOBuffer.map()', options, ['size', 'offset', 'flags']);
    const { size, offset = 0, flags = 0 } = options;
    if (size !== undefined) checkCount('the size of IOBuffer.map()', size);
    checkCount('the offset of IOBuffer.map()', offset);
    checkFlags('IOBuffer.map()', flags, MAPPED | SHARED | PRIVATE | READONLY, 'SHARED or PRIVATE, and READONLY');
    return new IOBuffer(new Region(mapFile(checkIO('IOBuffer.map()', io).channel, offset, size, flags)));
  }

  private has(flag: number): boolean {
    return (this.region.storage.flags & flag) !== 0;
  }

  get size(): number {
    return this.region.size;
  }

  get external(): boolean {
    return this.has(EXTERNAL);
  }

  get internal(): boolean {
    return this.has(INTERNAL);
  }

  get mapped(): boolean {
    return this.has(MAPPED);
  }

  get shared(): boolean {
    return this.has(SHARED);
  }

  get readonly(): boolean {
    return this.has(READONLY);
  }

  get locked(): boolean {
    return this.region.storage.isLocked;
  }

  get valid(): boolean {
    return this.region.isValid;
  }

  slice(offset = 0, length?: number): IOBuffer {
    return new IOBuffer(this.region.slice(offset, length));
  }

  get<T extends api.ValueType>(type: T, offset: number): api.ValueOf<T> {
    const { size, get } = valueType(type);
    return get(this.region.storage.bytes, this.region.locate(offset, size)) as api.ValueOf<T>;
  }

  set(type: api.ValueType, offset: number, value: number | bigint): number {
    const { size, set } = valueType(type);
    const at = this.region.locate(offset, size);
    this.region.checkWritable();
    set(this.region.storage.bytes, at, value);
    return offset + size;
  }

  getString(offset = 0, length?: number, encoding: BufferEncoding = 'utf8'): string {
    if (!Buffer.isEncoding(encoding)) throw invalidType(`getString() takes a Buffer encoding, not ${show(encoding)}`);
    return this.region.view(offset, length).toString(encoding);
  }

  copy(source: api.Data, offset = 0): number {
    const bytes = bytesOf('copy()', source);
    const target = this.region.view(offset, bytes.length);
    this.region.checkWritable();
    return bytes.copy(target);
  }

  clear(value = 0, offset = 0, length?: number): this {
    checkCount('the value of clear()', value, 0, 255);
    const target = this.region.view(offset, length);
    this.region.checkWritable();
    target.fill(value);
    return this;
  }

  resize(size: number): this {
    checkCount('the size of an IOBuffer', size);
    const { storage, length } = this.region;
    if (length !== null) {
      this.region = this.region.resized(size);
      return this;
    }
    this.region.checkValid();
    checkUnlocked(storage, 'resized');
    if (storage.flags & (EXTERNAL | SHARED)) {
      throw bufferError('Access', 'external or shared memory cannot be resized: copy it into a new IOBuffer');
    }
    storage.allocate(size, withPlacement(size, storage.flags));
    return this;
  }

  compare(other: api.IOBuffer): -1 | 0 | 1 {
    if (!(other instanceof IOBuffer)) throw invalidType(`compare() takes an IOBuffer, not ${show(other)}`);
    const [ours, theirs] = [this.region.view(), other.region.view()];
    return (Math.sign(ours.length - theirs.length) as -1 | 0 | 1) || ours.compare(theirs);
  }

  hexdump(offset = 0, length?: number): string {
    return hexdump(this.region.view(offset, length), offset);
  }

  free(): void {
    const { storage, length } = this.region;
    checkUnlocked(storage, 'freed');
    // A slice gives up only its view.
    if (length === null) storage.free();
    else this.region = new Region(new Storage());
  }

  [Symbol.dispose](): void {
    this.free();
  }

  lock(): void {
    this.region.checkValid();
    this.region.storage.userLocks++;
  }

  unlock(): void {
    const { storage } = this.region;
    if (storage.userLocks === 0) throw bufferError('Locked', 'the buffer is not locked: every unlock() needs a lock()');
    storage.userLocks--;
  }

  /** The bytes from `offset` on, which must be at least `minLength`. */
  private rest(minLength: number, offset: number, use: 'fill' | 'send'): Region {
    this.region.locate(offset, minLength);
    if (use === 'fill') this.region.checkWritable();
    return this.region.slice(offset);
  }

  read(io: api.IO, minLength: number, offset = 0): Waitable<number> {
    return new ReadInto(checkIO('read()', io), this.rest(minLength, offset, 'fill'), minLength);
  }

  write(io: api.IO, minLength: number, offset = 0): Waitable<number> {
    return new Write(checkIO('write()', io), this.rest(minLength, offset, 'send'), null, minLength || 1).start();
  }

  pread(io: api.IO, from: number, minLength: number, offset = 0): Waitable<number> {
    checkCount('the file offset of pread()', from);
    return new ReadIntoAt(checkIO('pread()', io), from, this.rest(minLength, offset, 'fill'), minLength);
  }

  pwrite(io: api.IO, from: number, minLength: number, offset = 0): Waitable<number> {
    checkCount('the file offset of pwrite()', from);
    return new Write(checkIO('pwrite()', io), this.rest(minLength, offset, 'send'), from, minLength || 1).start();
  }

  [inspect.custom](): string {
    const traits = (['external', 'internal', 'mapped', 'shared', 'readonly', 'locked'] as const).filter(
      (is) => this[is],
    );
    return `<IOBuffer ${[`${this.size} bytes`, ...traits, ...(this.valid ? [] : ['invalid'])].join(', ')}>`;
  }
}

function checkUnlocked(storage: Storage, action: string): void {
  if (!storage.isLocked) return;
  const remedy = storage.userLocks > 0 ? 'unlock() it first' : 'wait for the read or write that is using it';
  throw bufferError('Locked', `the buffer is locked, so it cannot be ${action}: ${remedy}`);
}

interface Token {
  memory: ArrayBufferLike;
  offset: number;
  size: number;
  flags: number;
}

/** A buffer on a SharedArrayBuffer arrives as the same memory, and any other as a copy. */
export const bufferSendable: Sendable<IOBuffer, Token> = {
  name: 'IOBuffer',
  Class: IOBuffer,
  shareable: false,
  check({ region }, moved) {
    region.checkValid();
    if (moved) checkUnlocked(region.storage, 'moved');
  },
  export(buffer, moved) {
    const { storage, length } = buffer.region;
    const view = buffer.region.view();
    const isShared = types.isSharedArrayBuffer(view.buffer);
    const bytes = isShared ? view : new Uint8Array(view);
    const flags = isShared ? storage.flags : INTERNAL | (storage.flags & READONLY);
    if (moved) {
      if (length !== null) buffer.region = new Region(new Storage());
      buffer.region.storage.free();
      buffer.region.storage.invalidate(MOVED_AWAY);
    }
    return { memory: bytes.buffer, offset: bytes.byteOffset, size: bytes.length, flags };
  },
  import: ({ memory, offset, size, flags }) =>
    new IOBuffer(new Region(Storage.over(Buffer.from(memory, offset, size), flags))),
  retain() {},
  release() {},
};
