import { PENDING, type Pending } from '#runtime:waits';
import type { Region } from '../buffer/region.js';
import { endOfFile } from '../errors.js';
import { ReadBuffer } from '../text/read-buffer.js';
import { readFileAt } from './file-calls.js';
import { checkMode, type Face, Operation } from './operation.js';

const FIRST_CALL = 1024 * 1024;

/** Reads from a position in a file, without its buffer and its own position. */
abstract class ReadAt<T> extends Operation<T> {
  private readonly gathered = new ReadBuffer();
  private isCalling = false;
  private atEnd = false;
  private error: Error | null = null;

  constructor(
    face: Face,
    private readonly position: number,
    private readonly least: number,
    private readonly most: number,
  ) {
    super(face);
  }

  protected abstract deliver(bytes: Buffer, wasAskedFor: boolean): T;

  describe(): string {
    return `a read of ${this.channel}`;
  }

  protected proceed(): T | Pending {
    const { gathered, most } = this;
    checkMode(this.channel, 'readable');
    if (this.error !== null) throw this.error;
    if (this.atEnd || gathered.size >= this.least) return this.deliver(gathered.take(gathered.size), most > 0);
    // The turn is only so that earlier writes come first. On anything but a file the system refuses the call.
    if (this.isCalling || (this.channel.isFile && !this.takeTurn())) return PENDING;
    this.enter();
    const bytes = Buffer.allocUnsafe(Math.min(most - gathered.size, Math.max(FIRST_CALL, gathered.size)));
    readFileAt(this.channel, bytes, this.position + gathered.size, (error, count) => {
      this.isCalling = false;
      this.error = error;
      this.atEnd = count === 0;
      if (error === null) gathered.adopt(bytes.subarray(0, count));
      this.wake();
    });
    this.isCalling = true;
    this.observe();
    this.giveUpTurn();
    return PENDING;
  }
}

export class ReadBytesAt extends ReadAt<Buffer> {
  constructor(face: Face, position: number, length: number) {
    super(face, position, length, length);
  }

  protected deliver(bytes: Buffer, wasAskedFor: boolean): Buffer {
    if (bytes.length === 0 && wasAskedFor) throw endOfFile();
    return bytes;
  }
}

export class ReadIntoAt extends ReadAt<number> {
  private readonly target: Region;

  constructor(face: Face, position: number, target: Region, minLength: number) {
    super(face, position, Math.min(Math.max(1, minLength), target.size), target.size);
    this.target = target;
  }

  protected deliver(bytes: Buffer): number {
    return bytes.copy(this.target.view());
  }
}
