import type { Duplex } from 'node:stream';
import { types } from 'node:util';
import { checkOptions, invalidType, show } from '#runtime:errors';
import { withoutLeaking } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import { NestedWait } from '#runtime:tasks';
import type { ThreadGroup } from '#runtime:threads';
import type { Op, Sequence, Waitable } from '#runtime:waits';
import { checkCount, checkFlag } from '../arguments.js';
import { Region } from '../buffer/region.js';
import type { Channel, Facts } from '../channel/channel.js';
import { parseMode } from '../channel/mode.js';
import { Descriptor } from '../descriptors/descriptor.js';
import { Gets, Lines, parseLineOptions, ReadLine } from '../operations/lines.js';
import { startWrite } from '../operations/quick-write.js';
import { ReadBytes, ReadPartial, ReadText } from '../operations/read.js';
import { ReadBytesAt } from '../operations/read-at.js';
import { Select, WaitReady } from '../operations/readiness.js';
import { closeWriteOf, Write } from '../operations/write.js';
import { IOStream } from '../stream/io-stream.js';
import { closingOnError, makePipe } from '../system/descriptors.js';
import { findEncoding } from '../text/encodings.js';
import type * as api from '../types.js';
import { borrow, checkUnowned, modeFor, prepareOwned } from './adopt.js';
import { Handle, openChannel } from './handle.js';
import { openDescriptor, parsePath } from './open.js';

const PIPE_ENDS: Facts[] = ['r', 'w'].map((mode) => ({ kind: 'IO', mode: parseMode(mode) }));

export const currentGroup = (): ThreadGroup => currentTask().thread.group;

/** Takes over both numbers. If it cannot, both are closed. */
export function ownPair(fds: [number, number], traits: number, facts: Facts[]): [Channel, Channel] {
  const group = currentGroup();
  const first = openChannel(
    closingOnError(fds[1], () => Descriptor.own(fds[0], traits)),
    facts[0],
    group,
  );
  try {
    return [first, openChannel(Descriptor.own(fds[1], traits), facts[1], group)];
  } catch (error) {
    first.detach('detached');
    throw error;
  }
}

function bytesToWrite(call: string, data: unknown): string | Uint8Array | Region {
  if (typeof data === 'string' || types.isUint8Array(data)) return data;
  const region = (data as { region?: unknown } | null)?.region;
  if (region instanceof Region) return region;
  throw invalidType(`${call} takes a string, a Uint8Array or an IOBuffer, not ${show(data)}`);
}

const encodingFor = (name: unknown) => (name === undefined ? undefined : findEncoding(name));

const FD_OPTIONS = ['mode', 'path', 'external', 'encoding'];

/** Bad options are reported later, once it is known whether that closes the descriptor. */
function externalOption(options: api.ForFdOptions): boolean | undefined {
  try {
    return checkOptions('IO.forFd()', options, FD_OPTIONS).external;
  } catch {
    return options?.external;
  }
}

function factsForFd(fd: number, options: api.ForFdOptions): Facts {
  options = checkOptions('IO.forFd()', options, FD_OPTIONS);
  if (options.external !== undefined) checkFlag('the external option of IO.forFd()', options.external);
  const path = options.path === undefined ? undefined : parsePath('the path option of IO.forFd()', options.path);
  return { kind: 'IO', mode: modeFor(fd, options.mode), path, encoding: encodingFor(options.encoding) };
}

function* openIO(path: string, facts: Facts): Op<IO> {
  return new IO(openChannel(yield* openDescriptor(path, facts.mode), facts, currentGroup()));
}

function selectable(what: string, list: unknown): Handle[] {
  if (Array.isArray(list) && list.every((each) => each instanceof Handle)) return [...list];
  throw invalidType(`the ${what} option of IO.select() must be an array of IOs, not ${show(list)}`);
}

export class IO extends Handle implements api.IO {
  static pipe(): [IO, IO] {
    const [reader, writer] = withoutLeaking(() => ownPair(makePipe(), 0, PIPE_ENDS));
    return [new IO(reader), new IO(writer)];
  }

  static open(where: string | URL, mode = 'r', options: api.OpenOptions = {}): Waitable<IO> {
    const path = parsePath('IO.open()', where);
    options = checkOptions('IO.open()', options, ['encoding']);
    return new NestedWait(
      openIO(path, { kind: 'IO', mode: parseMode(mode), path, encoding: encodingFor(options.encoding) }),
    );
  }

  static forFd(fd: number, options: api.ForFdOptions = {}): IO {
    checkCount('the descriptor of IO.forFd()', fd, 0, 2 ** 31 - 1);
    // The standard streams belong to the process.
    if (externalOption(options) ?? fd <= 2) {
      const facts = { ...factsForFd(fd, options), externalFd: fd };
      return new IO(
        openChannel(
          withoutLeaking(() => borrow(fd)),
          facts,
          currentGroup(),
        ),
      );
    }
    checkUnowned(fd);
    const [facts, traits] = closingOnError(fd, () => [factsForFd(fd, options), prepareOwned(fd)] as const);
    return new IO(
      openChannel(
        withoutLeaking(() => Descriptor.own(fd, traits)),
        facts,
        currentGroup(),
      ),
    );
  }

  static select<R extends api.Selectable, W extends api.IO>(
    lists: api.SelectLists<R, W>,
  ): Waitable<{ read: R[]; write: W[] }> {
    lists = checkOptions('IO.select()', lists, ['read', 'write']);
    const asked = { read: selectable('read', lists.read ?? []), write: selectable('write', lists.write ?? []) };
    if (asked.read.length + asked.write.length === 0) {
      throw invalidType('IO.select() needs at least one IO in read or write: with none it would wait for ever');
    }
    return new Select(asked) as Waitable<unknown> as Waitable<{ read: R[]; write: W[] }>;
  }

  get mode(): string {
    this.channel.checkNotMoved();
    return this.channel.facts.mode.name;
  }

  read(): Waitable<Buffer>;
  read(length?: number): Waitable<Buffer | null>;
  read(length?: number): Waitable<Buffer | null> {
    if (length !== undefined) checkCount('the length of read()', length);
    return new ReadBytes(this, length ?? Infinity, length ?? Infinity);
  }

  readPartial(max: number): Waitable<Buffer | null> {
    checkCount('the length of readPartial()', max);
    return new ReadPartial(this, max);
  }

  readText(): Waitable<string> {
    return new ReadText(this);
  }

  gets(options?: api.LineOptions): Waitable<string | null> {
    return new Gets(this, parseLineOptions('gets()', options));
  }

  readLine(options?: api.LineOptions): Waitable<string> {
    return new ReadLine(this, parseLineOptions('readLine()', options));
  }

  lines(options?: api.LineOptions): Sequence<string> {
    return new Lines(this, parseLineOptions('lines()', options));
  }

  write(data: api.Data): Waitable<number> {
    if (typeof data === 'string' || types.isUint8Array(data)) return startWrite(this, data);
    return new Write(this, bytesToWrite('write()', data), null, Infinity).start();
  }

  pread(length: number, offset: number): Waitable<Buffer> {
    checkCount('the length of pread()', length);
    checkCount('the offset of pread()', offset);
    return new ReadBytesAt(this, offset, length);
  }

  pwrite(data: api.Data, offset: number): Waitable<number> {
    checkCount('the offset of pwrite()', offset);
    return new Write(this, bytesToWrite('pwrite()', data), offset, Infinity).start();
  }

  waitReadable(): Waitable<void> {
    return new WaitReady(this, 'readable');
  }

  waitWritable(): Waitable<void> {
    return new WaitReady(this, 'writable');
  }

  closeWrite(): Waitable<void> {
    return closeWriteOf(this).start(true);
  }

  toStream(): Duplex {
    this.channel.checkNotMoved();
    return new IOStream(this);
  }
}
