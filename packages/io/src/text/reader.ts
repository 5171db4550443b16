import { ioError } from '../errors.js';
import { BYTE_ORDER_MARKS, type Encoding, findInvalid, UTF8 } from './encodings.js';
import { LineBatch } from './line-batch.js';
import { CR, LF, type LineRule, LineScanner } from './line-scanner.js';
import { ReadBuffer } from './read-buffer.js';

/** What a read gives when the buffer does not have enough for it. It has taken nothing. */
export const MORE: unique symbol = Symbol('more');
export type More = typeof MORE;

export const MAX_LINE_LENGTH = 64 * 1024 * 1024;

export interface LineOptions extends LineRule {
  chomp: boolean;
  maxLineLength: number;
}

/** The end of the last line that had not arrived when that line was taken. */
export type Leftover = 'none' | 'lineFeed' | 'blankLines';

/** Turns buffered bytes into lines and text. It does no I/O: `atEnd` tells it that no more bytes are coming. */
export class Reader extends ReadBuffer {
  encoding: Encoding;
  /** Whether CR and CRLF read as LF. */
  readonly universal: boolean;
  leftover: Leftover = 'none';
  private readonly path: string | undefined;
  private batch: LineBatch | null = null;
  /** The search that ran out of bytes, to be taken up again for the same options at the same position. */
  private search: { scanner: LineScanner; options: LineOptions; position: number } | null = null;

  constructor(encoding: Encoding, universal: boolean, path?: string) {
    super();
    this.encoding = encoding;
    this.universal = universal;
    this.path = path;
  }

  override clear(): void {
    super.clear();
    this.batch = this.search = null;
  }

  /** Drops what still belongs to the last line. False if it takes more bytes to tell. Every read begins with it. */
  settle(atEnd: boolean): boolean {
    const { unit, unitAt } = this.encoding;
    while (this.leftover !== 'none') {
      if (this.size < unit) return atEnd;
      const code = unitAt(this.bytes, this.start);
      const isBlank = code === LF || (code === CR && this.leftover === 'blankLines');
      if (isBlank && code === CR && !this.universal) {
        if (this.size < 2 * unit) return atEnd;
        if (unitAt(this.bytes, this.start + unit) !== LF) break;
      }
      if (isBlank) this.drop(unit);
      if (!isBlank || this.leftover === 'lineFeed') break;
    }
    this.leftover = 'none';
    return true;
  }

  /** The length of the byte-order mark at the very start, which overrides the encoding; or MORE. */
  private measureMark(atEnd: boolean): number | More {
    if (this.position !== 0) return 0;
    for (const [mark, encoding] of BYTE_ORDER_MARKS) {
      const length = Math.min(mark.length, this.size);
      if (length > 0 && (this.bytes[this.start] !== mark[0] || mark.compare(this.peek(length), 0, length, 0, length)))
        continue;
      if (length === mark.length) {
        this.encoding = encoding;
        return length;
      }
      if (!atEnd) return MORE;
    }
    return 0;
  }

  /** A complete line of the usual kind, or undefined if `line` must be asked. */
  quickLine(options: LineOptions): string | undefined {
    if (options.separator !== '\n' || this.size === 0 || this.leftover !== 'none' || this.search !== null) return;
    if (this.encoding.unit !== 1 || (this.position === 0 && this.measureMark(false) !== 0)) return;
    const longest = Math.min(options.limit, options.maxLineLength);
    return (this.batch ??= new LineBatch()).take(this, this.encoding, this.universal, options.chomp, longest);
  }

  line(options: LineOptions, atEnd: boolean): string | null | More {
    if (options.limit === 0) return '';
    const quick = this.quickLine(options);
    if (quick !== undefined) return quick;
    if (!this.settle(atEnd)) return MORE;
    if (this.size === 0) return atEnd ? null : MORE;
    const mark = this.measureMark(atEnd);
    if (mark === MORE) return MORE;

    const { encoding, bytes, position, search } = this;
    const isResumed = search?.options === options && search.position === position;
    const scanner = isResumed ? search.scanner : new LineScanner(options, encoding, this.universal);
    const from = this.start + mark;
    const span = scanner.scan(bytes, from, this.end, atEnd);
    this.search = span === null ? { scanner, options, position } : null;
    if ((span?.end ?? this.end - from) > options.maxLineLength) throw this.tooLong(options.maxLineLength);
    if (span === null) return MORE;

    const text = this.decode(from + span.start, from + (options.chomp ? span.textEnd : span.end));
    if (span.textEnd < span.end && options.separator === '') this.leftover = 'blankLines';
    else if (span.end > 0 && this.endsInCR(from + span.end)) this.leftover = 'lineFeed';
    this.drop(mark + span.end);
    this.settle(false);
    return span.start === span.end ? null : text;
  }

  private endsInCR(end: number): boolean {
    return this.universal && this.encoding.unitAt(this.bytes, end - this.encoding.unit) === CR;
  }

  /** All that is left, once the end has been reached. */
  rest(): string {
    this.settle(true);
    const mark = this.measureMark(true) as number;
    const text = this.decode(this.start + mark, this.end);
    this.drop(this.size);
    return text;
  }

  private decode(start: number, end: number): string {
    const text = this.encoding.decode(this.bytes, start, end);
    if (text === null) throw this.invalid(findInvalid(this.encoding, this.bytes, start, end));
    return this.universal && text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text;
  }

  private get source(): string {
    return this.path === undefined ? '' : ` of ${this.path}`;
  }

  private invalid(at: number): Error {
    const offset = this.position + at - this.start;
    const byte = this.bytes[at].toString(16).padStart(2, '0');
    const example = this.encoding === UTF8 ? 'windows-1252' : 'utf-8';
    const message =
      `the byte 0x${byte} at offset ${offset}${this.source} is not valid ${this.encoding.name}: name the text's ` +
      `encoding with the encoding option, such as { encoding: '${example}' }, or read it as bytes`;
    return ioError('ERR_IO_ENCODING', message, { offset });
  }

  private tooLong(most: number): Error {
    const message =
      `the line at offset ${this.position}${this.source} is longer than the limit of ${most} bytes: raise the ` +
      'maxLineLength option, or take it in pieces with the limit option';
    return ioError('ERR_IO_LINE_TOO_LONG', message, { offset: this.position });
  }
}
