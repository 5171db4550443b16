import { isAscii, isUtf8 } from 'node:buffer';
import { createRequire } from 'node:module';
import type Iconv from 'iconv-lite';
import { invalidType, show } from '#runtime:errors';

/** A stateless character encoding in which CR and LF are one code unit each, and never part of another character. */
export interface Encoding {
  readonly name: string;
  /** Bytes per code unit. */
  readonly unit: number;
  /** The code unit at a byte position. */
  unitAt(bytes: Buffer, at: number): number;
  /** The bytes in the character at `at`: 0 if `end` cuts it short, and one unit if it is invalid. */
  characterLength(bytes: Buffer, at: number, end: number): number;
  /** The text, or null if the bytes are not valid. */
  decode(bytes: Buffer, start: number, end: number): string | null;
  /** The bytes, or null if the encoding lacks one of the characters. */
  encode(text: string): Buffer | null;
}

const REPLACEMENT = '\ufffd';
const byteAt = (bytes: Buffer, at: number) => bytes[at];

let iconvLite: typeof Iconv | undefined;
const iconv = () => (iconvLite ??= createRequire(import.meta.url)('iconv-lite') as typeof Iconv);

export const UTF8: Encoding = {
  name: 'utf-8',
  unit: 1,
  unitAt: byteAt,
  characterLength(bytes, at, end) {
    const lead = bytes[at];
    const length = lead < 0xc2 || lead > 0xf4 ? 1 : lead < 0xe0 ? 2 : lead < 0xf0 ? 3 : 4;
    for (let next = at + 1; next < at + length; next++) {
      if (next === end) return 0;
      if ((bytes[next] & 0xc0) !== 0x80) return 1;
    }
    return length;
  },
  decode(bytes, start, end) {
    if (end - start > 256 && isAscii(bytes.subarray(start, end))) return bytes.toString('latin1', start, end);
    const text = bytes.toString('utf8', start, end);
    return text.includes(REPLACEMENT) && !isUtf8(bytes.subarray(start, end)) ? null : text;
  },
  encode: (text) => Buffer.from(text),
};

function utf16(bigEndian: boolean): Encoding {
  const high = bigEndian ? 0 : 1;
  const unitAt = (bytes: Buffer, at: number) => (bytes[at + high] << 8) | bytes[at + 1 - high];
  return {
    name: bigEndian ? 'utf-16be' : 'utf-16le',
    unit: 2,
    unitAt,
    characterLength(bytes, at, end) {
      if (at + 2 > end) return 0;
      if ((unitAt(bytes, at) & 0xfc00) !== 0xd800) return 2;
      if (at + 4 > end) return 0;
      return (unitAt(bytes, at + 2) & 0xfc00) === 0xdc00 ? 4 : 2;
    },
    decode(bytes, start, end) {
      if ((end - start) % 2 !== 0) return null;
      const units = bytes.subarray(start, end);
      const text = (bigEndian ? Buffer.from(units).swap16() : units).toString('utf16le');
      return text.isWellFormed() ? text : null;
    },
    encode(text) {
      const bytes = Buffer.from(text.toWellFormed(), 'utf16le');
      return bigEndian ? bytes.swap16() : bytes;
    },
  };
}

function utf32(bigEndian: boolean): Encoding {
  const name = bigEndian ? 'utf-32be' : 'utf-32le';
  return {
    ...throughIconv(name),
    unit: 4,
    unitAt: (bytes, at) => (bigEndian ? bytes.readUInt32BE(at) : bytes.readUInt32LE(at)),
    characterLength: (_, at, end) => (at + 4 > end ? 0 : 4),
    decode(bytes, start, end) {
      const text = (end - start) % 4 === 0 ? decodeStrictly(name, bytes.subarray(start, end)) : null;
      return text?.isWellFormed() ? text : null;
    },
  };
}

/** iconv-lite puts U+FFFD for what is invalid. A few encodings can also spell that character. */
function decodeStrictly(name: string, bytes: Buffer): string | null {
  const text = iconv().decode(bytes, name, { stripBOM: false });
  if (!text.includes(REPLACEMENT)) return text;
  return iconv().encode(REPLACEMENT, name).length > 1 && iconv().encode(text, name).equals(bytes) ? text : null;
}

function throughIconv(name: string): Encoding {
  /** Character lengths by their first two bytes, which settle them in every multi-byte code page. */
  let lengths: Uint8Array | undefined;
  const startsLonger = (bytes: Buffer) => iconv().getDecoder(name).write(bytes) === '';
  function measure(bytes: Buffer, at: number, end: number): number {
    for (let length = 1; length <= 4; length++) {
      if (at + length > end) return 0;
      const character = bytes.subarray(at, at + length);
      if (startsLonger(character)) continue;
      if (decodeStrictly(name, character) === null) break;
      if (at + 1 < end) lengths![bytes.readUInt16BE(at)] = length;
      return length;
    }
    return 1;
  }
  return {
    name,
    unit: 1,
    unitAt: byteAt,
    characterLength(bytes, at, end) {
      if (bytes[at] < 0x80) return 1;
      lengths ??= new Uint8Array(0x10000);
      const known = at + 1 < end ? lengths[bytes.readUInt16BE(at)] : 0;
      return known === 1 || known === 2 ? known : measure(bytes, at, end);
    },
    decode: (bytes, start, end) => decodeStrictly(name, bytes.subarray(start, end)),
    encode(text) {
      const bytes = iconv().encode(text, name);
      // It puts '?' for what it lacks.
      return !bytes.includes('?') || decodeStrictly(name, bytes) === text ? bytes : null;
    },
  };
}

const UTF16LE = utf16(false);
const UTF16BE = utf16(true);
const UTF32LE = utf32(false);
const UTF32BE = utf32(true);

/** Longer marks first: that of UTF-32LE starts with that of UTF-16LE. */
export const BYTE_ORDER_MARKS: readonly (readonly [Buffer, Encoding])[] = [
  [Buffer.of(0xef, 0xbb, 0xbf), UTF8],
  [Buffer.of(0xff, 0xfe, 0, 0), UTF32LE],
  [Buffer.of(0, 0, 0xfe, 0xff), UTF32BE],
  [Buffer.of(0xff, 0xfe), UTF16LE],
  [Buffer.of(0xfe, 0xff), UTF16BE],
];

const known = new Map<string, Encoding>([
  ['utf8', UTF8],
  ['unicode11utf8', UTF8],
  ['utf16', UTF16LE],
  ['ucs2', UTF16LE],
  ['utf16le', UTF16LE],
  ['utf16be', UTF16BE],
  ['utf32', UTF32LE],
  ['ucs4', UTF32LE],
  ['utf32le', UTF32LE],
  ['ucs4le', UTF32LE],
  ['utf32be', UTF32BE],
  ['ucs4be', UTF32BE],
]);

/** Names that iconv-lite knows, but which keep state between characters or are no text encoding at all. */
const UNSUITABLE = /^(utf7|unicode11utf7|utf7imap|cesu8|base64|hex)$/;

export function findEncoding(name: unknown): Encoding {
  const key = typeof name === 'string' ? name.toLowerCase().replace(/[^a-z0-9]/g, '') : '';
  let encoding = known.get(key);
  if (encoding) return encoding;
  if (key === '' || UNSUITABLE.test(key) || !iconv().encodingExists(key)) {
    throw invalidType(
      `the encoding option must name a text encoding such as 'utf-8', 'utf-16le', 'windows-1252' or 'shift_jis', not ${show(name)}`,
    );
  }
  encoding = throughIconv(name as string);
  known.set(key, encoding);
  return encoding;
}

/** The position of the first invalid character in bytes that `decode` has refused. */
export function findInvalid(encoding: Encoding, bytes: Buffer, start: number, end: number): number {
  let at = start;
  // Blocks narrow it down, so that a fault at the end of a large text is not sought a character at a time.
  for (const step of [4096, 1]) {
    for (;;) {
      let next = at;
      for (let length = 1; length > 0 && next < end && next < at + step; next += length) {
        length = encoding.characterLength(bytes, next, end);
      }
      if (next === at || encoding.decode(bytes, at, next) === null) break;
      at = next;
    }
  }
  return at;
}
