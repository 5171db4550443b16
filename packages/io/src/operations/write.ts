import type { Task } from '#runtime:threads';
import { PENDING, type Pending, type Wait, type Waiter } from '#runtime:waits';
import { Region } from '../buffer/region.js';
import { READONLY } from '../buffer/storage.js';
import { SOCKET } from '../descriptors/traits.js';
import { WOULD_BLOCK, writeSome } from '../descriptors/transfer.js';
import { IOError, ioError } from '../errors.js';
import { checkHookResult, lendToHook } from '../hooks/lending.js';
import { type Scope, scopeOf, type TransferHook } from '../hooks/scope.js';
import { WRITABLE } from '../pollers/poller.js';
import { ENOTCONN, errno, libc } from '../system/libc.js';
import { SHUT_WR } from '../system/platforms.js';
import { systemError } from '../system/system-error.js';
import type { Encoding } from '../text/encodings.js';
import { Close } from './close.js';
import { writeFile } from './file-calls.js';
import { CALLS_PER_TURN, checkMode, type Face, Operation } from './operation.js';

const LARGEST_HOOK_WRITE = 1024 * 1024;

/** An operation that starts at the call, and takes its turn after those called earlier. */
abstract class StartedAtCall<T> extends Operation<T> {
  private isClaimed = false;

  override claim(task: Task, waiter?: Waiter): Wait<T> {
    this.isClaimed = true;
    return super.claim(task, waiter);
  }

  protected override attempt(): T | Pending {
    const value = super.attempt();
    if (value === PENDING) this.holdWorker();
    return value;
  }

  override get isForgotten(): boolean {
    return !this.isClaimed;
  }

  override get isWrite(): boolean {
    return true;
  }
}

export class Write extends StartedAtCall<number> {
  private data: string | Uint8Array | Region;
  /** Where in a file, or null for the usual place. */
  private readonly position: number | null;
  private readonly minLength: number;
  written = 0;
  private hasBegun = false;
  private isCalling = false;
  error: Error | null = null;

  constructor(face: Face, data: string | Uint8Array | Region, position: number | null, minLength: number) {
    super(face);
    this.data = data;
    this.position = position;
    this.minLength = minLength;
  }

  describe(): string {
    return `room to write to ${this.channel}`;
  }

  /** Whether a write hook makes it, as part of the write that the hook was called for. */
  private get isPartOfHooked(): boolean {
    return scopeOf(this.task)?.writing?.channel === this.channel;
  }

  protected override get mayOutliveClose(): boolean {
    return super.mayOutliveClose || this.isPartOfLastWrite;
  }

  protected override cleanUp(): void {
    if (this.hasBegun && this.data instanceof Region) this.data.storage.operationLocks--;
    this.hasBegun = false;
  }

  private checkAndLock(): void {
    const { channel, data } = this;
    checkMode(this.channel, 'writable');
    if (channel.writeClosed && !this.isPartOfHooked) throw new IOError('not opened for writing: closeWrite was called');
    if (typeof data === 'string' && !channel.isUtf8) {
      const bytes = channel.encoding.encode(data);
      if (bytes === null) throw unencodable(data, channel.encoding);
      this.data = bytes;
    }
    if (data instanceof Region) data.storage.operationLocks++;
    this.hasBegun = true;
  }

  protected proceed(): number | Pending {
    const { channel } = this;
    if (!this.hasBegun) this.checkAndLock();
    if (this.error !== null) throw this.error;
    if (this.isCalling) return PENDING;
    const scope = scopeOf(this.task);
    if (scope !== null && this.isPartOfHooked) this.enter();
    else if (!this.takeTurn()) return PENDING;

    const hook = this.position === null ? scope?.write : undefined;
    const isFileCall = channel.isFile || this.position !== null;
    if (typeof this.data === 'string') this.data = Buffer.from(this.data);
    const bytes = this.data instanceof Region ? this.data.view() : this.data;
    for (let calls = 0; this.written < Math.min(bytes.length, this.minLength); calls++) {
      const rest = this.written === 0 ? bytes : bytes.subarray(this.written);
      if (hook !== undefined) return this.writeByHook(scope as Scope, hook, rest);
      if (isFileCall) return this.writeToFile(rest);
      if (calls === CALLS_PER_TURN) return this.pause();
      const count = writeSome(channel.descriptor, rest, rest.length);
      if (count === WOULD_BLOCK) return this.park(WRITABLE);
      this.written += count;
    }
    return this.written;
  }

  private writeToFile(bytes: Uint8Array): Pending {
    const { channel, position } = this;
    // Read-ahead has moved the position on, and may hold the very bytes that are about to change.
    channel.unread();
    // The call has a lock of its own, because it goes on if the wait is cancelled.
    const storage = this.data instanceof Region ? this.data.storage : null;
    writeFile(channel, bytes, position === null ? null : position + this.written, (error, count) => {
      if (storage !== null) storage.operationLocks--;
      this.isCalling = false;
      this.error = error;
      this.written += count;
      this.wake();
    });
    if (storage !== null) storage.operationLocks++;
    this.isCalling = true;
    return PENDING;
  }

  private writeByHook(scope: Scope, hook: TransferHook, rest: Uint8Array): Pending {
    // A copy, because a hook that was abandoned may still be writing it when the caller's memory is gone.
    const bytes = Buffer.from(rest.subarray(0, LARGEST_HOOK_WRITE));
    const minLength = Math.min(bytes.length, this.minLength - this.written);
    const [region, takeBack] = lendToHook(bytes, READONLY);
    const accept = (count: unknown): void => {
      checkHookResult('write', count, 1, bytes.length);
      this.written += count;
    };
    return this.callHook(
      { wait: scope.wait, writing: this },
      () => hook(this.face, region, minLength),
      accept,
      takeBack,
    );
  }
}

function unencodable(text: string, { name, encode }: Encoding): Error {
  const character = Array.from(text).find((each) => encode(each) === null) ?? text;
  return ioError(
    'ERR_IO_ENCODING',
    `${JSON.stringify(character)} cannot be written in ${name}, so nothing was: choose another encoding option`,
  );
}

/** Tells the peer that no more is coming, after the writes called earlier. */
class CloseWrite extends StartedAtCall<void> {
  describe(): string {
    return `the writes before closeWrite of ${this.channel}`;
  }

  protected override attempt(): void | Pending {
    // Closing the whole has done what it was for.
    if (this.channel.isOpen || this.mayOutliveClose) return super.attempt();
    this.withdraw();
  }

  protected proceed(): void | Pending {
    const { descriptor } = this.channel;
    checkMode(this.channel, 'writable');
    this.channel.writeClosed = true;
    if (!this.takeTurn()) return PENDING;
    if (descriptor.traits & SOCKET && libc.shutdown(descriptor.fd, SHUT_WR) < 0 && errno() !== ENOTCONN) {
      throw systemError(errno(), 'shutdown');
    }
  }
}

/** Not yet started. Closing the only direction that a pipe or file has closes it. */
export function closeWriteOf(face: Face): Wait<void> {
  const { facts, descriptor } = face.channel;
  const isOneWay = facts.mode.writable && !facts.mode.readable && !(descriptor.traits & SOCKET);
  return isOneWay ? new Close(face, 'all writes') : new CloseWrite(face);
}
