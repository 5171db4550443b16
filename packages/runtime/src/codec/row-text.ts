// Short strings, for the code of row-code.ts.
import { compile } from './compile.js';
import { Tag } from './format.js';

/** Writes a short string, for which there is room, unless it has a character beyond Latin-1. Says whether it did. */
export function putText(bytes: Buffer, at: number, text: string): boolean {
  const { length } = text;
  let all = 0;
  bytes[at] = Tag.Latin1;
  bytes[at + 1] = length;
  for (let i = 0; i < length; i++) all |= bytes[at + 2 + i] = text.charCodeAt(i);
  return all < 256;
}

/** Up to here, a call with each code as an argument is the fastest way to make a string. */
export const LONGEST_MADE = 40;

type Maker = (bytes: Buffer, at: number) => string;
const makers = Array.from({ length: LONGEST_MADE + 1 }, (): Maker | null => null);

function compileMaker(length: number): Maker {
  const codes = Array.from({ length }, (_, i) => `bytes[at + ${i}]`);
  return (makers[length] = compile<Maker>(`return (bytes, at) => String.fromCharCode(${codes});`, {})!);
}

// The shortest strings are often names from a small set. Records that share them cost less to make, and to collect. Two
// numbers hold such a string's bytes and length, so a string is found without being made.
const LONGEST_SHARED = 7;
const SLOT_BITS = 8;
const shared = Array.from({ length: 1 << SLOT_BITS }, () => '');
const halves = new Int32Array(2 << SLOT_BITS);

export function makeText(bytes: Buffer, at: number, length: number): string {
  if (length > LONGEST_SHARED) return (makers[length] ?? compileMaker(length))(bytes, at);
  let low = bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24);
  let high = length << 24;
  if (length < 4) low &= (1 << (8 * length)) - 1;
  else high |= (bytes[at + 4] | (bytes[at + 5] << 8) | (bytes[at + 6] << 16)) & ((1 << (8 * length - 32)) - 1);
  const slot = Math.imul(low ^ Math.imul(high, 31), 0x9e3779b1) >>> (32 - SLOT_BITS);
  if (halves[2 * slot] === low && halves[2 * slot + 1] === high) return shared[slot];
  halves[2 * slot] = low;
  halves[2 * slot + 1] = high;
  return (shared[slot] = (makers[length] ?? compileMaker(length))(bytes, at));
}
