import { MovedError, outOfRange } from '#runtime:errors';
import { checkCount } from '../arguments.js';
import { IOError } from '../errors.js';
import { READONLY, type Storage } from './storage.js';

/** Ruby's LockedError, AccessError and InvalidatedError: IOErrors with a `name` and `code` of their own. */
export function bufferError(kind: 'Locked' | 'Access' | 'Invalidated', message: string): IOError {
  const error = Object.defineProperty(new IOError(message), 'name', { value: `${kind}Error`, configurable: true });
  return Object.assign(error, { code: `ERR_BUFFER_${kind.toUpperCase()}` });
}

export const MOVED_AWAY = 'it was moved away';

/** A range of a storage, by offsets, so that it follows the storage when that is reallocated. */
export class Region {
  readonly storage: Storage;
  readonly offset: number;
  /** null for the whole storage, whatever its size. */
  length: number | null;
  /** Where the slice that it was cut from ended, in the storage. */
  private readonly limit: number;

  constructor(storage: Storage, offset = 0, length: number | null = null, limit = Infinity) {
    this.limit = limit;
    this.storage = storage;
    this.offset = offset;
    this.length = length;
  }

  get size(): number {
    return this.length ?? this.storage.bytes.length;
  }

  get isValid(): boolean {
    return this.storage.invalidBecause === null && this.offset + this.size <= this.storage.bytes.length;
  }

  checkValid(): void {
    if (this.isValid) return;
    const reason = this.storage.invalidBecause ?? 'its source has been freed, or is now too short for this slice';
    if (reason === MOVED_AWAY) throw new MovedError('this IOBuffer was moved away: only its receiver can use it');
    throw bufferError('Invalidated', `the buffer is invalid: ${reason}`);
  }

  checkWritable(): void {
    if (!(this.storage.flags & READONLY)) return;
    throw bufferError('Access', 'the buffer is read-only: copy it into a new IOBuffer to change it');
  }

  /** Checks a range of this region, and gives its place in the storage. */
  locate(offset: number, length: number): number {
    this.checkValid();
    checkCount('an offset in an IOBuffer', offset);
    if (offset > this.size) throw outOfRange(`offset ${offset} is beyond the buffer's ${this.size} bytes`);
    checkCount('a length in an IOBuffer', length);
    if (offset + length > this.size) {
      throw outOfRange(`${length} bytes at offset ${offset} do not fit in the buffer's ${this.size} bytes`);
    }
    return this.offset + offset;
  }

  slice(offset: number, length = this.size - offset): Region {
    const limit = this.length === null ? Infinity : this.offset + this.length;
    return new Region(this.storage, this.locate(offset, length), length, limit);
  }

  /** This slice with another length, within its source. */
  resized(length: number): Region {
    const { storage, offset, limit } = this;
    if (offset + length > limit) {
      throw outOfRange(`this slice can have at most ${limit - offset} bytes of the slice it came from, not ${length}`);
    }
    return new Region(storage, new Region(storage).locate(offset, length), length, limit);
  }

  /** For use at once: it must not be kept, nor given to a user, while the storage could be freed. */
  view(offset = 0, length = this.size - offset): Buffer {
    const start = this.locate(offset, length);
    return this.storage.bytes.subarray(start, start + length);
  }
}
