import { type InLine, Line } from '#runtime:basics';
import { MovedError } from '#runtime:errors';
import type { ThreadGroup } from '#runtime:threads';
import type { Descriptor, Holder } from '../descriptors/descriptor.js';
import { beginHandover, endHandover, isHandedOver } from '../descriptors/handover.js';
import { FILE, SOCKET } from '../descriptors/traits.js';
import { libc } from '../system/libc.js';
import { SEEK_CUR } from '../system/platforms.js';
import { type Encoding, UTF8 } from '../text/encodings.js';
import { Reader } from '../text/reader.js';
import type { Mode } from './mode.js';
import { delist, enlist } from './ownership.js';

export type Kind = 'IO' | 'TCPSocket' | 'UNIXSocket' | 'TCPServer' | 'UNIXServer';

/** What a handle knows of its descriptor. It never changes, and travels with the handle. */
export interface Facts {
  readonly kind: Kind;
  readonly mode: Mode;
  readonly path?: string;
  readonly port?: number;
  readonly encoding?: Encoding;
  /** The number that the user gave, if the descriptor is a duplicate of it. */
  readonly externalFd?: number;
  /** The absolute path of a server's socket file, which closing removes. */
  readonly socketFile?: string;
}

/** An operation that must take its turn: every write, and every call on a file. */
export interface Queued extends InLine<Queued> {
  /** Whether it goes on after a close has begun or the handle is gone. */
  finishesFirst: boolean;
  readonly isWrite: boolean;
  /** Whether it is a write that nobody waits for. */
  readonly isForgotten: boolean;
  wake(): void;
  abort(reason: unknown): void;
}

/** The state behind one Ractor's handle. */
export class Channel implements Holder {
  /** The handle that users see. It is held weakly once it has been in a message: see ownership.ts. */
  face: object | WeakRef<object> | null = null;
  state: 'attached' | 'detached' | 'moved' = 'attached';
  /** How often its Ractor has been given the handle: by making it, or in a message. */
  receipts = 1;
  writeClosed = false;
  /** Whether a file may be read further than was asked, which is wrong once another handle shares its position. */
  readsAhead = true;
  /** The handover that must be done before this handle's turn comes, and the last move that it received. */
  awaitedHandover: number | null = null;
  lastMove: number | null = null;
  /** Whether a call on libuv's thread pool is reading or writing at the file's position. It outlives a cancelled wait. */
  isCalling = false;
  /** Counts calls of `unread`, so that a read under way can tell that it has been overtaken by one. */
  rewinds = 0;

  /** A server's read and write look at these, and so touch no object but the channel and its descriptor. */
  private readonly isReadableSocket: boolean;
  private readonly isWritableStream: boolean;
  /** The bytes that were read before there was a `reader`. */
  private passed = 0;

  private reading: Reader | null = null;
  /** Bytes that the system has given and `reader` has not: the result of a file read, or of a hook's `next`. */
  staged: Reader | null = null;
  readonly queue = new Line<Queued>();
  private owedHandover: number | null = null;

  constructor(
    readonly descriptor: Descriptor,
    readonly facts: Facts,
    readonly group: ThreadGroup,
  ) {
    this.isReadableSocket = facts.mode.readable && (descriptor.traits & SOCKET) !== 0;
    this.isWritableStream = facts.mode.writable && !this.isFile;
    descriptor.addHolder(this);
    enlist(this);
  }

  get isFile(): boolean {
    return (this.descriptor.traits & FILE) !== 0;
  }

  get isOpen(): boolean {
    return this.state === 'attached' && this.descriptor.isOpen;
  }

  get reader(): Reader {
    if (this.reading === null) (this.reading = this.makeReader()).position = this.passed;
    return this.reading;
  }

  get stage(): Reader {
    return (this.staged ??= this.makeReader());
  }

  private makeReader(): Reader {
    return new Reader(this.encoding, this.facts.mode.universal, this.facts.path);
  }

  /** The one that was named, until a byte-order mark says otherwise. */
  get encoding(): Encoding {
    return this.reading?.encoding ?? this.facts.encoding ?? UTF8;
  }

  get isUtf8(): boolean {
    return this.encoding === UTF8;
  }

  /** Whether a write may go straight to the system: it is allowed, cannot be slow, and has nothing to wait for. */
  get canWriteNow(): boolean {
    const isAllowed = this.state === 'attached' && this.isWritableStream && !this.writeClosed;
    return isAllowed && this.queue.first === null && this.awaitedHandover === null;
  }

  /** Whether bytes may go from the system straight to a caller, who then calls `notePassed`. */
  get canReadPast(): boolean {
    const { reading, staged } = this;
    if (!this.isReadableSocket || (staged !== null && staged.size > 0)) return false;
    return reading === null || (reading.size === 0 && reading.leftover === 'none');
  }

  notePassed(count: number): void {
    if (this.reading === null) this.passed += count;
    else this.reading.position += count;
  }

  get buffered(): number {
    return (this.reading?.size ?? 0) + (this.staged?.size ?? 0);
  }

  checkNotMoved(): void {
    if (this.state === 'moved') throw new MovedError(`${this} was moved away: only its receiver can use it`);
  }

  /** Queues `operation` if it is not yet, and says whether its turn has come. If not, it will be woken. */
  takeTurn(operation: Queued): boolean {
    if (operation.ahead === null && this.queue.first !== operation) this.queue.add(operation);
    return this.queue.first === operation && !this.isCalling && this.isHandedOver();
  }

  endTurn(operation: Queued): void {
    const wasFirst = operation.ahead === null;
    this.queue.remove(operation);
    if (wasFirst) this.advance();
  }

  /** Lets the next in the queue go on; with none left, so may the handle that this one was moved to. */
  advance(): void {
    if (this.queue.first !== null) return this.queue.first.wake();
    if (this.owedHandover === null || this.isCalling) return;
    const handover = this.owedHandover;
    this.owedHandover = null;
    endHandover(this.descriptor.slot, handover);
  }

  /** A handle that owes one itself does not wait: the other might be waiting for it. */
  awaitHandover(handover: number): void {
    if (this.owedHandover === null) this.awaitedHandover = handover;
  }

  private isHandedOver(): boolean {
    if (this.awaitedHandover !== null && isHandedOver(this.descriptor.slot, this.awaitedHandover)) {
      this.awaitedHandover = null;
    }
    return this.awaitedHandover === null;
  }

  /** The handover that the receiver must wait for, if work begun here or earlier is still going on. */
  handOver(): number | null {
    if (this.queue.first === null && !this.isCalling) return this.awaitedHandover;
    return (this.owedHandover = beginHandover(this.descriptor.slot));
  }

  /** Moves a file's position back over what was read ahead. Only for a user of the descriptor. */
  unread(): void {
    this.rewinds++;
    if (!this.isFile || this.buffered === 0 || libc.lseek(this.descriptor.fd, -this.buffered, SEEK_CUR) < 0) return;
    this.reading?.clear();
    this.staged?.clear();
  }

  descriptorChanged(): void {
    for (const operation of this.queue.toArray()) operation.wake();
    if (this.descriptor.isReleased) this.detach('detached');
  }

  /** Gives up the handle's hold. Writes that are under way keep the descriptor until they are done. */
  detach(state: 'detached' | 'moved'): void {
    const wasAttached = this.state === 'attached';
    if (wasAttached || state === 'moved') this.state = state;
    if (!wasAttached) return;
    const { descriptor } = this;
    this.reading = this.staged = null;
    delist(this);
    for (const operation of this.queue.toArray()) operation.wake();
    descriptor.wakeAll();
    descriptor.removeHolder(this);
  }

  toString(): string {
    const { kind, path, port, externalFd } = this.facts;
    const name = path === undefined ? (port === undefined ? '' : ` on port ${port}`) : ` ${JSON.stringify(path)}`;
    return `${kind}${name}${this.descriptor.fd < 0 ? '' : ` (fd ${externalFd ?? this.descriptor.fd})`}`;
  }
}
