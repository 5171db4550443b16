import { PENDING, type Pending } from '#runtime:waits';
import type { Region } from '../buffer/region.js';
import { copyOfScratch, readSome, scratch, WOULD_BLOCK } from '../descriptors/transfer.js';
import { checkHookResult, lendToHook } from '../hooks/lending.js';
import { type Scope, scopeOf, type TransferHook } from '../hooks/scope.js';
import { READABLE } from '../pollers/poller.js';
import { MORE, type More, type Reader } from '../text/reader.js';
import { readFile } from './file-calls.js';
import { CALLS_PER_TURN, checkMode, type Face, Operation } from './operation.js';

const SMALLEST_FILE_READ = 16 * 1024;
const LARGEST_READ_AHEAD = 512 * 1024;
const LARGEST_HOOK_READ = 64 * 1024;

/** Fills the handle's buffer until `take` has enough. Nothing leaves the buffer before that, so it is safe to cancel. */
export abstract class Read<T> extends Operation<T> {
  /** What a hook or a file call has met instead of bytes. */
  private obstacle: 'end' | Error | null = null;

  protected abstract take(reader: Reader, atEnd: boolean): T | More;

  /** The most that it can use beyond what is buffered. Reading no further leaves the rest to other handles. */
  protected abstract wanted(buffered: number): number;

  /** The least that it needs beyond what is buffered. */
  protected needed(_buffered: number): number {
    return 1;
  }

  describe(): string {
    return `input from ${this.channel}`;
  }

  protected proceed(): T | Pending {
    const { channel } = this;
    checkMode(this.channel, 'readable');
    const scope = scopeOf(this.task);
    const reader = scope?.reading === channel ? channel.stage : channel.reader;
    if (this.obstacle !== null && this.obstacle !== 'end') throw this.obstacle;
    let atEnd = this.obstacle === 'end';
    for (let calls = 0; calls < CALLS_PER_TURN; calls++) {
      const value = this.take(reader, atEnd);
      if (value !== MORE) return value;
      if (scope?.read !== undefined) return this.fillByHook(scope, scope.read, reader);
      const count = this.fill(reader);
      if (count === PENDING) return PENDING;
      atEnd = count === 0;
      if (atEnd) calls--;
    }
    return this.pause();
  }

  /** Gives the number of bytes added, which is 0 at the end. */
  private fill(reader: Reader): number | Pending {
    const { channel } = this;
    const { staged } = channel;
    if (staged !== null && staged !== reader && staged.size > 0) {
      const { size } = staged;
      const { bytes } = reader;
      reader.drain(staged);
      if (channel.isFile) this.prefetch(reader, reader.bytes === bytes ? null : bytes);
      return size;
    }
    if (channel.isFile) return this.fillFromFile(reader);
    this.enter();
    const count = readSome(channel.descriptor, this.wanted(reader.size));
    if (count === WOULD_BLOCK) return this.park(READABLE);
    if (count > 0) reader.append(scratch, count);
    return count;
  }

  private fillFromFile(reader: Reader): Pending {
    const { channel } = this;
    if (!this.takeTurn()) return PENDING;
    // Calls double in size as the file is read, so a short file costs little memory and a long one few calls.
    const ahead = Math.max(SMALLEST_FILE_READ, Math.min(reader.position, LARGEST_READ_AHEAD), reader.size);
    const size = channel.readsAhead ? ahead : Math.min(ahead, this.wanted(reader.size));
    readFile(channel, size, (obstacle) => (this.obstacle = obstacle));
    return PENDING;
  }

  /** Has the next part of a long file read while this one is being used, into the memory of the last if it can. */
  private prefetch(reader: Reader, spare: Buffer | null): void {
    const { channel } = this;
    // A write would have to wait for it, and later reads of the buffer could overtake that write.
    if (channel.facts.mode.writable || !channel.readsAhead) return;
    if (reader.position < LARGEST_READ_AHEAD || channel.isCalling) return;
    if (this.takeTurn()) readFile(channel, LARGEST_READ_AHEAD, () => {}, spare);
  }

  private fillByHook(scope: Scope, hook: TransferHook, reader: Reader): Pending {
    const { channel, face } = this;
    const { stage } = channel;
    const bytes = Buffer.alloc(Math.min(this.wanted(reader.size), LARGEST_HOOK_READ));
    const minLength = Math.min(this.needed(reader.size), bytes.length);
    const [region, takeBack] = lendToHook(bytes, 0);
    const journal: Buffer[] = (stage.journal = []);
    const accept = (count: unknown): void => {
      checkHookResult('read', count, 0, bytes.length);
      reader.append(bytes, count);
      if (count === 0) this.obstacle = 'end';
    };
    const ended = (accepted: boolean): void => {
      takeBack();
      if (stage.journal === journal) stage.journal = null;
      // What the hook took and never handed on is there for the next read.
      if (!accepted) stage.putBack(Buffer.concat(journal));
    };
    return this.callHook({ wait: scope.wait, reading: channel }, () => hook(face, region, minLength), accept, ended);
  }
}

/** Takes at least `least` bytes, unless the end comes first, and at most `most`. */
abstract class ReadRange<T> extends Read<T> {
  constructor(
    face: Face,
    private readonly least: number,
    protected readonly most: number,
  ) {
    super(face);
  }

  protected abstract deliver(reader: Reader, count: number, wasAskedFor: boolean): T;

  protected take(reader: Reader, atEnd: boolean): T | More {
    if (this.most === 0) return this.deliver(reader, 0, false);
    if (!reader.settle(atEnd) || (reader.size < this.least && !atEnd)) return MORE;
    return this.deliver(reader, Math.min(reader.size, this.most), this.most !== Infinity);
  }

  protected wanted(buffered: number): number {
    return Math.max(1, this.most - buffered);
  }

  protected override needed(buffered: number): number {
    return this.least === Infinity ? 1 : Math.max(1, this.least - buffered);
  }
}

export class ReadBytes extends ReadRange<Buffer | null> {
  protected deliver(reader: Reader, count: number, wasAskedFor: boolean): Buffer | null {
    return count > 0 ? reader.take(count) : wasAskedFor ? null : Buffer.alloc(0);
  }
}

/** A server's usual read. It is no `ReadRange`, since V8 does not inline that many constructors. */
export class ReadPartial extends Read<Buffer | null> {
  constructor(
    face: Face,
    private readonly most: number,
  ) {
    super(face);
  }

  protected take(reader: Reader, atEnd: boolean): Buffer | null | More {
    if (this.most === 0) return Buffer.alloc(0);
    if (!reader.settle(atEnd)) return MORE;
    if (reader.size > 0) return reader.take(Math.min(reader.size, this.most));
    return atEnd ? null : MORE;
  }

  protected wanted(buffered: number): number {
    return Math.max(1, this.most - buffered);
  }

  /** With nothing buffered, the bytes go from the system straight to the caller. */
  protected override proceed(): Buffer | null | Pending {
    const { most } = this;
    const { channel } = this.face;
    if (!channel.canReadPast || this.task.inherited.ioScheduler !== null || most === 0) return super.proceed();
    const { descriptor } = channel;
    this.enter();
    const count = descriptor.drained ? WOULD_BLOCK : readSome(descriptor, most);
    if (count === WOULD_BLOCK) {
      descriptor.park(this, READABLE);
      return PENDING;
    }
    channel.notePassed(count);
    return count === 0 ? null : copyOfScratch(count);
  }
}

export class ReadInto extends ReadRange<number> {
  private readonly target: Region;
  private isLocking = false;

  constructor(face: Face, target: Region, minLength: number) {
    super(face, Math.max(1, minLength), target.size);
    this.target = target;
  }

  protected override proceed(): number | Pending {
    if (!this.isLocking) this.target.storage.operationLocks++;
    this.isLocking = true;
    return super.proceed();
  }

  protected override cleanUp(): void {
    if (this.isLocking) this.target.storage.operationLocks--;
    this.isLocking = false;
  }

  protected deliver(reader: Reader, count: number): number {
    reader.peek(count).copy(this.target.view());
    reader.drop(count);
    return count;
  }
}

export class ReadText extends Read<string> {
  protected take(reader: Reader, atEnd: boolean): string | More {
    return atEnd ? reader.rest() : MORE;
  }

  protected wanted(): number {
    return Infinity;
  }
}
