import type { Encoding } from './encodings.js';
import { CR, LF } from './line-scanner.js';
import type { ReadBuffer } from './read-buffer.js';

const SMALLEST_WINDOW = 256;
const LARGEST_WINDOW = 32 * 1024;
const LONE_CR = /\r(?!\n)/;

/**
 * The fast path for plain lines in a byte-wide encoding: many are decoded at once, and each is then a slice. The bytes
 * stay in the buffer until their line is taken, so a batch is only a cache, good while the buffer is where it left it.
 */
export class LineBatch {
  private text = '';
  private at = 0;
  private position = -1;
  /** Whether each character of the text is one byte. */
  private isNarrow = true;
  /** Doubles while batches are used up, so that a reader that mixes lines with bytes decodes little in vain. */
  private window = SMALLEST_WINDOW;

  /** The next line, or undefined if it is incomplete, invalid, unusual or longer than `longest` bytes. */
  take(
    buffer: ReadBuffer,
    encoding: Encoding,
    universal: boolean,
    chomp: boolean,
    longest: number,
  ): string | undefined {
    const isCurrent = this.position === buffer.position && this.at < this.text.length;
    if (!isCurrent && !this.refill(buffer, encoding, universal, longest)) return undefined;
    const { text, at } = this;
    const newline = text.indexOf('\n', at);
    const length = this.isNarrow ? newline + 1 - at : buffer.bytes.indexOf(LF, buffer.start) + 1 - buffer.start;
    if (length > longest) return undefined;
    buffer.drop(length);
    this.position = buffer.position;
    this.at = newline + 1;
    if (this.at === text.length) this.text = '';
    if (!chomp && !universal) return text.slice(at, newline + 1);
    if (newline === at || text.charCodeAt(newline - 1) !== CR) return text.slice(at, chomp ? newline : newline + 1);
    return chomp ? text.slice(at, newline - 1) : `${text.slice(at, newline - 1)}\n`;
  }

  private refill(buffer: ReadBuffer, encoding: Encoding, universal: boolean, longest: number): boolean {
    const { bytes, start, size } = buffer;
    this.window = this.text === '' ? Math.min(2 * this.window, LARGEST_WINDOW) : SMALLEST_WINDOW;
    this.position = -1;
    const length =
      buffer.peek(Math.min(size, this.window)).lastIndexOf(LF) + 1 ||
      buffer.peek(Math.min(size, LARGEST_WINDOW, longest)).indexOf(LF) + 1;
    const text = length === 0 ? null : encoding.decode(bytes, start, start + length);
    if (text === null || (universal && LONE_CR.test(text))) {
      this.window = SMALLEST_WINDOW / 2;
      return false;
    }
    this.text = text;
    this.at = 0;
    this.position = buffer.position;
    this.isNarrow = text.length === length;
    return true;
  }
}
