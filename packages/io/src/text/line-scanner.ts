// Finds where a line ends in bytes that are not decoded yet, so that byte reads and text reads can be mixed freely.
import type { Encoding } from './encodings.js';

export const LF = 0x0a;
export const CR = 0x0d;

const NO_MATCH = -1;
const UNDECIDED = -2;

/** Stands in a pattern for a line ending, in whichever form is accepted. */
const NEWLINE = -1;

export interface LineRule {
  /** '' ends a line at a blank line; null never ends it. */
  separator: string | null;
  /** In bytes, or Infinity. */
  limit: number;
}

/** Positions count from the start of the bytes that were scanned. */
export interface LineSpan {
  start: number;
  /** Where the separator starts; `end` if the line has none. */
  textEnd: number;
  end: number;
}

/** The search for one line. It goes on from where it stopped when it is given the same bytes with more after them. */
export class LineScanner {
  readonly #encoding: Encoding;
  readonly #limit: number;
  readonly #paragraph: boolean;
  /** Whether a CR on its own is a line ending. */
  readonly #universal: boolean;
  /** The separator's code units, or null if nothing can match. */
  readonly #pattern: number[] | null;
  #start = 0;
  #scanned = 0;

  constructor({ separator, limit }: LineRule, encoding: Encoding, universal: boolean) {
    this.#encoding = encoding;
    this.#limit = limit;
    this.#paragraph = separator === '';
    this.#universal = universal;
    this.#pattern = separator === null ? null : this.#compile(separator || '\n\n');
  }

  #compile(separator: string): number[] | null {
    if (separator === '\n') return [NEWLINE];
    const { unit, unitAt, encode } = this.#encoding;
    const bytes = encode(this.#universal ? separator.replace(/\r\n?/g, '\n') : separator);
    if (bytes === null) return null;
    const units = Array.from({ length: bytes.length / unit }, (_, index) => unitAt(bytes, index * unit));
    return this.#universal || this.#paragraph ? units.map((code) => (code === LF ? NEWLINE : code)) : units;
  }

  /** The line in `bytes` from `from` to `to`, or null if more are needed. With `atEnd`, what is left is a line. */
  scan(bytes: Buffer, from: number, to: number, atEnd: boolean): LineSpan | null {
    if (this.#paragraph && this.#scanned === this.#start && !this.#skipBlankLines(bytes, from, to, atEnd)) return null;
    const encoding = this.#encoding;
    const { unit } = encoding;
    const pattern = this.#pattern;
    const first = pattern === null ? NaN : pattern[0] === NEWLINE ? LF : pattern[0];
    const start = this.#start;
    const cut = from + start + this.#limit;
    let at = from + this.#scanned;
    while (at + unit <= to && at < cut) {
      const code = unit === 1 ? bytes[at] : encoding.unitAt(bytes, at);
      if (code === first || (code === CR && first === LF)) {
        const end = this.#match(pattern!, bytes, at, to, atEnd);
        if (end === UNDECIDED && to < cut) break;
        if (end >= 0 && this.#lastUnitOf(bytes, at, end) < cut) return { start, textEnd: at - from, end: end - from };
      }
      const length = code < 0x80 ? unit : encoding.characterLength(bytes, at, to);
      if (length === 0) break;
      at += length;
    }
    this.#scanned = at - from;
    if (at < cut && !atEnd) return null;
    const end = (at < cut ? to : at) - from;
    return { start, textEnd: end, end };
  }

  /** In text mode CRLF counts as one, so that a limit does not split it. */
  #lastUnitOf(bytes: Buffer, start: number, end: number): number {
    const { unit, unitAt } = this.#encoding;
    const pair = end - 2 * unit;
    const isCRLF = this.#universal && pair >= start && unitAt(bytes, pair) === CR && unitAt(bytes, end - unit) === LF;
    return isCRLF ? pair : end - unit;
  }

  /** False if it cannot tell yet where the paragraph starts. */
  #skipBlankLines(bytes: Buffer, from: number, to: number, atEnd: boolean): boolean {
    for (;;) {
      const end = this.#matchNewline(bytes, from + this.#start, to, atEnd, true);
      if (end < 0) return end === NO_MATCH;
      this.#scanned = this.#start = end - from;
    }
  }

  #match(pattern: number[], bytes: Buffer, at: number, to: number, atEnd: boolean): number {
    const { unit, unitAt } = this.#encoding;
    for (let index = 0; index < pattern.length && at >= 0; index++) {
      if (pattern[index] === NEWLINE) at = this.#matchNewline(bytes, at, to, atEnd, index === pattern.length - 1);
      else if (at + unit > to) at = atEnd ? NO_MATCH : UNDECIDED;
      else at = unitAt(bytes, at) === pattern[index] ? at + unit : NO_MATCH;
    }
    return at;
  }

  /** If `isLast`, a CR in text mode matches without waiting to see whether an LF follows; the reader drops that later. */
  #matchNewline(bytes: Buffer, at: number, to: number, atEnd: boolean, isLast: boolean): number {
    const { unit, unitAt } = this.#encoding;
    const next = at + unit;
    if (next > to) return atEnd ? NO_MATCH : UNDECIDED;
    const code = unitAt(bytes, at);
    if (code !== CR) return code === LF ? next : NO_MATCH;
    if (next + unit <= to) {
      if (unitAt(bytes, next) === LF) return next + unit;
    } else if (!atEnd && !(isLast && this.#universal)) {
      return UNDECIDED;
    }
    return this.#universal ? next : NO_MATCH;
  }
}
