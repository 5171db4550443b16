// Writes one node's events as JSON, straight into its buffer: building strings would cost several times as much.
import { clearTimeout, type RealTimer, setTimeout } from '#runtime:basics';
import { inEmptyContext } from '#runtime:scheduler';
import { unobserved } from '../profile/callbacks.js';
import { shorten, toJson } from '../text.js';
import { BUFFER_BYTES, type EventBuffer, type TraceFile } from './file.js';
import type { Category } from './format.js';

/** Text that is ready to be copied four bytes at a time. A typed array's `set` is slower, since the target is shared. */
export class Piece {
  readonly length: number;
  readonly words: number[] = [];

  constructor(text: string) {
    const bytes = Buffer.from(`${text}   `);
    this.length = bytes.length - 3;
    for (let at = 0; at < this.length; at += 4) this.words.push(bytes.readInt32LE(at));
  }
}

/** The most that a killed process loses. */
const FLUSH_MS = 200;
/** Room for an event's times and punctuation. */
const SPARE_BYTES = 96;
const LONGEST_TEXT = 500;
const ZERO = 48;
const POINT = 46;
const CLOSING_BRACE = 125;
const DURATION = new Piece(',"dur":');
const FLOW_TIME = new Piece('","ts":');
const HEXADECIMAL = Buffer.from('0123456789abcdef');
const NOTHING = new Piece('');

const flushLater = (flush: () => void): RealTimer =>
  inEmptyContext(() => setTimeout(flush, FLUSH_MS).unref(), undefined);

export class EventWriter {
  private readonly file: TraceFile;
  private readonly buffer: EventBuffer;
  private readonly bytes: Buffer;
  private readonly view: DataView;
  private readonly pid: number;
  /** When the trace started, on this thread's clock. */
  private readonly origin: number;
  private at = 0;
  private timer: RealTimer | undefined;
  private isOpen = true;

  constructor(file: TraceFile, pid: number, origin: number) {
    this.file = file;
    this.buffer = file.claimBuffer();
    this.bytes = this.buffer.bytes;
    this.view = new DataView(this.bytes.buffer, this.bytes.byteOffset, BUFFER_BYTES);
    this.pid = pid;
    this.origin = origin;
  }

  /** The start of an event, up to its time. Made once and used for many. */
  opening(tid: number, cat: Category, name: string): Piece {
    const text = toJson(shorten(name, LONGEST_TEXT));
    return new Piece(`,\n{"name":${text},"cat":"${cat}","ph":"X","pid":${this.pid},"tid":${tid},"ts":`);
  }

  slice(opening: Piece, start: number, end: number, args?: object): void {
    const tail = args === undefined ? NOTHING : new Piece(`,"args":${toJson(args)}`);
    if (!this.begin(opening, tail.length)) return;
    const from = this.nanoseconds(start);
    this.microseconds(from);
    this.copy(DURATION);
    this.microseconds(Math.max(0, this.nanoseconds(end) - from));
    if (tail !== NOTHING) this.copy(tail);
    this.finish();
  }

  /** The start of one end of an arrow. Its id is hexadecimal, as Perfetto wants it: the link, then a number. */
  flowOpening(tid: number, name: string, from: number, to: number, isStart: boolean): Piece {
    const phase = isStart ? '"ph":"s"' : '"ph":"f","bp":"e"';
    const link = [from, to].map((node) => (node & 0xffff).toString(16).padStart(4, '0')).join('');
    return new Piece(`,\n{"name":"${name}","cat":"message",${phase},"pid":${this.pid},"tid":${tid},"id":"0x${link}`);
  }

  flow(opening: Piece, number: number, time: number): void {
    if (!this.begin(opening, 0)) return;
    for (let shift = 28; shift >= 0; shift -= 4) this.bytes[this.at++] = HEXADECIMAL[(number >>> shift) & 15];
    this.copy(FLOW_TIME);
    this.microseconds(this.nanoseconds(time));
    this.finish();
  }

  metadata(name: string, tid: number, args: object): void {
    const event = toJson({ name, ph: 'M', pid: this.pid, tid, args });
    if (this.begin(new Piece(`,\n${event.slice(0, -1)}`), 0)) this.finish();
  }

  close(): void {
    this.flush();
    if (this.isOpen) this.buffer.release();
    this.isOpen = false;
  }

  private readonly flush = (): void => {
    clearTimeout(this.timer);
    this.timer = undefined;
    this.isOpen &&= this.file.flush(this.buffer);
    this.at = 0;
  };

  private begin(opening: Piece, extra: number): boolean {
    if (this.at + opening.length + extra + SPARE_BYTES > BUFFER_BYTES) this.flush();
    if (!this.isOpen) return false;
    this.timer ??= unobserved(flushLater, this.flush);
    this.copy(opening);
    return true;
  }

  private finish(): void {
    this.bytes[this.at++] = CLOSING_BRACE;
    Atomics.store(this.buffer.used, 0, this.at);
  }

  private copy(piece: Piece): void {
    const { view, at } = this;
    const { words } = piece;
    for (let i = 0; i < words.length; i++) view.setInt32(at + 4 * i, words[i], true);
    this.at = at + piece.length;
  }

  /** Whole numbers, so that a slice that ends where the next begins does so in the file too. */
  private nanoseconds(time: number): number {
    return Math.max(0, Math.round((time - this.origin) * 1e6));
  }

  private microseconds(nanoseconds: number): void {
    const whole = Math.floor(nanoseconds / 1000);
    this.integer(whole);
    this.bytes[this.at++] = POINT;
    this.digits(nanoseconds - whole * 1000, 3);
  }

  private integer(value: number): void {
    if (value >= 1e9) {
      this.integer(Math.floor(value / 1e9));
      return this.digits(value % 1e9, 9);
    }
    let count = 1;
    for (let limit = 10; value >= limit; limit *= 10) count++;
    this.digits(value, count);
  }

  private digits(value: number, count: number): void {
    const { bytes, at } = this;
    for (let i = count - 1, rest = value | 0; i >= 0; i--, rest = (rest / 10) | 0) bytes[at + i] = ZERO + (rest % 10);
    this.at = at + count;
  }
}
