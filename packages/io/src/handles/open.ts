import { constants, fstat, open, stat, type Stats } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { invalidType, show } from '#runtime:errors';
import { sleep } from '#runtime:tasks';
import { type Op, PENDING, type Pending, Wait } from '#runtime:waits';
import { hasFileMappings, invalidateMappingsOf } from '../buffer/storage.js';
import type { Mode } from '../channel/mode.js';
import { Descriptor, pauseAfter } from '../descriptors/descriptor.js';
import { closeQuietly, ownRow } from '../descriptors/own-row.js';
import { FROM_NODE, GUARDED } from '../descriptors/traits.js';
import { traitsOf } from './adopt.js';

const { O_NONBLOCK, O_NOCTTY, O_TRUNC } = constants;

export const fileIdentity = ({ dev, ino }: Stats): string => `${dev}:${ino}`;

export function parsePath(call: string, path: unknown): string {
  if (path instanceof URL) return fileURLToPath(path);
  if (typeof path === 'string' && !path.includes('\0')) return path;
  throw invalidType(`${call} takes a path, as a string without NUL or a file: URL, not ${show(path)}`);
}

export function* backOff(attempts: number): Op {
  yield* sleep(pauseAfter(attempts));
}

/** One call on libuv's thread pool. If the wait is cancelled, `undo` gets what the call made. */
export class LibuvCall<T> extends Wait<T> {
  private readonly what: string;
  private readonly call: (done: (error: Error | null, value: T) => void) => void;
  private readonly undo: ((value: T) => void) | undefined;

  constructor(what: string, call: LibuvCall<T>['call'], undo?: (value: T) => void) {
    super();
    this.what = what;
    this.call = call;
    this.undo = undo;
  }

  protected attempt(): Pending {
    this.call((error, value) => {
      if (error !== null) this.fail(error);
      else if (this.isSettled) this.undo?.(value);
      else this.succeed(value);
    });
    this.holdProcess();
    return PENDING;
  }

  describe(): string {
    return this.what;
  }
}

const statOrNothing = (path: string) =>
  new LibuvCall<Stats | undefined>(`the status of ${path}`, (done) => stat(path, (_, stats) => done(null, stats)));

function openAndStat(path: string, flags: number): Wait<[number, Stats]> {
  return new LibuvCall<[number, Stats]>(
    `${path} to open`,
    (done) =>
      open(path, flags, 0o666, (openError, fd) => {
        if (openError !== null) return done(openError, undefined as never);
        fstat(fd, (error, stats) => {
          if (error !== null) closeQuietly(fd, FROM_NODE);
          done(error, [fd, stats]);
        });
      }),
    ([fd]) => closeQuietly(fd, FROM_NODE),
  );
}

/** Opens without blocking, since an open that waits for the other end of a FIFO could be neither cancelled nor left. */
export function* openDescriptor(path: string, mode: Mode): Op<Descriptor> {
  // Where no IO can be had, that must be known before a file is made or emptied.
  ownRow();
  if (mode.flags & O_TRUNC && hasFileMappings()) {
    const stats = yield* statOrNothing(path);
    if (stats !== undefined) invalidateMappingsOf(fileIdentity(stats));
  }
  for (let attempts = 0; ; attempts++) {
    try {
      const [fd, stats] = yield* openAndStat(path, mode.flags | O_NONBLOCK | O_NOCTTY);
      // Until a FIFO's first writer comes, a read would report the end; poll(2) knows better.
      return Descriptor.own(fd, FROM_NODE | traitsOf(stats) | (stats.isFIFO() && !mode.writable ? GUARDED : 0));
    } catch (error) {
      const hasNoReader = (error as NodeJS.ErrnoException).code === 'ENXIO' && (yield* statOrNothing(path))?.isFIFO();
      if (!hasNoReader) throw error;
    }
    yield* backOff(attempts);
  }
}
