// The memory behind an IOBuffer. Mapped bytes never leave this package, so nothing can point at them once unmapped.
import { constants } from 'node:buffer';
import { outOfRange } from '#runtime:errors';
import { withKoffi } from '../system/koffi.js';
import { errno, libc } from '../system/libc.js';
import { MAP_PRIVATE, MAP_SHARED, platform, PROT_READ, PROT_WRITE } from '../system/platforms.js';
import { systemError } from '../system/system-error.js';
import { NO_BYTES } from '../text/read-buffer.js';

export const EXTERNAL = 1;
export const INTERNAL = 2;
export const MAPPED = 4;
export const SHARED = 8;
export const LOCKED = 32;
export const PRIVATE = 64;
export const READONLY = 128;

/** No system has a smaller page, so a smaller buffer is internal without asking. */
const SMALLEST_PAGE = 4096;
export const isPageOrMore = (size: number): boolean => size >= SMALLEST_PAGE && size >= libc.getpagesize();

interface Mapping {
  address: number;
  length: number;
  /** For a file, its device and inode. */
  file: string | null;
  owner: WeakRef<Storage>;
}

const HEAVIEST_BALLAST = 64 * 1024 * 1024;

const fileMappings = new Map<string | null, Set<Mapping>>();
const abandoned = new FinalizationRegistry(unmap);

function unmap(mapping: Mapping): void {
  const ofFile = fileMappings.get(mapping.file);
  if (ofFile?.delete(mapping) && ofFile.size === 0) fileMappings.delete(mapping.file);
  libc.munmap(mapping.address, mapping.length);
}

export const hasFileMappings = (): boolean => fileMappings.size > 0;

/** For a file that is about to be truncated: touching its pages afterwards would kill the process. */
export function invalidateMappingsOf(file: string): void {
  for (const { owner } of fileMappings.get(file) ?? []) owner.deref()?.invalidate('its file has been truncated');
}

function checkSize(size: number): void {
  if (size >= constants.MAX_LENGTH) {
    throw outOfRange(`an IOBuffer holds fewer than ${constants.MAX_LENGTH} bytes, not ${size}; map a part at a time`);
  }
}

export class Storage {
  bytes = NO_BYTES;
  flags = 0;
  /** Taken by `lock()`, and by operations under way. */
  userLocks = 0;
  operationLocks = 0;
  /** Why it can never be used again, if so. */
  invalidBecause: string | null = null;
  /** Never touched, so it is address space only. V8 cannot see mapped memory, and by this knows when to collect. */
  ballast: Buffer | null = null;
  private mapping: Mapping | null = null;

  static over(bytes: Buffer, flags: number): Storage {
    const storage = new Storage();
    storage.bytes = bytes;
    storage.flags = flags;
    return storage;
  }

  get isLocked(): boolean {
    return this.userLocks + this.operationLocks > 0;
  }

  /** Replaces the memory with `size` zero-filled bytes, into which what fits of the old is copied. */
  allocate(size: number, flags: number): void {
    checkSize(size);
    if (size === 0) return this.free();
    const old = this.bytes.subarray(0, size);
    const previous = this.mapping;
    if (flags & MAPPED && !(flags & SHARED)) {
      this.map(size, PROT_READ | PROT_WRITE, MAP_PRIVATE | platform.MAP_ANONYMOUS, -1, 0, null);
    } else {
      this.bytes = flags & SHARED ? Buffer.from(new SharedArrayBuffer(size)) : Buffer.alloc(size);
      this.mapping = this.ballast = null;
    }
    this.flags = flags;
    old.copy(this.bytes);
    this.release(previous);
  }

  /** The range must lie within the file. */
  mapFile(fd: number, file: string, offset: number, size: number, flags: number): void {
    checkSize(size);
    const slack = offset % libc.getpagesize();
    const protection = flags & READONLY ? PROT_READ : PROT_READ | PROT_WRITE;
    this.map(slack + size, protection, flags & PRIVATE ? MAP_PRIVATE : MAP_SHARED, fd, offset - slack, file);
    this.bytes = this.bytes.subarray(slack);
    this.flags = flags;
  }

  private map(length: number, protection: number, kind: number, fd: number, offset: number, file: string | null): void {
    const address = libc.mmap(null, length, protection, kind, fd, offset);
    if (address === -1) throw systemError(errno(), 'mmap');
    const mapping = { address, length, file, owner: new WeakRef(this) };
    this.bytes = Buffer.from(withKoffi((koffi) => koffi.view(address, length)));
    this.mapping = mapping;
    abandoned.register(this, mapping, mapping);
    if (file === null) this.ballast = Buffer.allocUnsafeSlow(Math.min(length, HEAVIEST_BALLAST));
    else fileMappings.set(file, (fileMappings.get(file) ?? new Set()).add(mapping));
  }

  private release(mapping: Mapping | null): void {
    if (mapping === null) return;
    abandoned.unregister(mapping);
    unmap(mapping);
  }

  free(): void {
    this.bytes = NO_BYTES;
    this.flags = 0;
    this.release(this.mapping);
    this.mapping = this.ballast = null;
  }

  /** Cuts off all access, locked or not. A mapping stays until `free` or collection, since a system call may have it. */
  invalidate(reason: string): void {
    this.invalidBecause = reason;
    this.bytes = NO_BYTES;
  }
}
