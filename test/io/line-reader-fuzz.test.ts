import { parseLineOptions } from '#io/operations/lines';
import { findEncoding } from '#io/text/encodings';
import { MORE, Reader } from '#io/text/reader';
import fc from 'fast-check';
import iconv from 'iconv-lite';
import type { LineOptions } from 'manycore/io';
import { expect, test } from 'vitest';

const settings = { seed: Number(process.env.FUZZ_SEED ?? 5), numRuns: Number(process.env.FUZZ_RUNS ?? 3000) };

/** Every line, and then the error if there is one, with the bytes arriving in pieces of the given sizes in turn. */
function readAll(bytes: Buffer, sizes: readonly number[], encoding: string, universal: boolean, given: LineOptions) {
  const reader = new Reader(findEncoding(encoding), universal);
  const options = parseLineOptions('gets()', given);
  const lines: string[] = [];
  let [fed, pieces, atEnd] = [0, 0, false];
  for (let steps = 0; steps < 2 * bytes.length + 4; steps++) {
    let line;
    try {
      line = reader.line(options, atEnd);
    } catch (error) {
      const { code, offset } = error as { code: string; offset: number };
      if (!/^ERR_IO_(ENCODING|LINE_TOO_LONG)$/.test(code) || !(offset >= 0 && offset < bytes.length)) throw error;
      return { lines, code, offset };
    }
    if (line === null) return { lines };
    if (line !== MORE) {
      lines.push(line);
      continue;
    }
    const piece = bytes.subarray(fed, (fed += sizes[pieces++ % sizes.length]));
    reader.append(piece, piece.length);
    atEnd = piece.length === 0;
  }
  throw new Error('the reader made no progress');
}

const sizes = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 1, maxLength: 6 });
const separator = fc.constantFrom('\n', '\n', '', null, '|', 'ab', '\r\n', '\n\n', 'a\n', '日', '\r');
const limit = fc.option(fc.integer({ min: 1, max: 12 }), { nil: undefined, freq: 2 });
const ENCODINGS = ['utf-8', 'utf-16le', 'utf-16be', 'utf-32be', 'shift_jis', 'gb18030', 'big5', 'euc-jp'];

test('any bytes give lines or a clear error, and the same however they are split', () => {
  const byte = fc.oneof(fc.nat(255), fc.constantFrom(0, 10, 10, 13, 13, 0x61, 0x62, 0x7c, 0xc3, 0xa9, 0xd8, 0xdc));
  const mark = fc.constantFrom(
    [],
    [],
    [0xef, 0xbb, 0xbf],
    [0xef, 0xbb],
    [0xff, 0xfe],
    [0xfe, 0xff],
    [0xff, 0xfe, 0, 0],
  );
  const maxLineLength = fc.option(fc.integer({ min: 1, max: 20 }), { nil: undefined, freq: 2 });
  fc.assert(
    fc.property(
      fc.tuple(mark, fc.array(byte, { maxLength: 40 })).map((parts) => Buffer.from(parts.flat())),
      sizes,
      fc.constantFrom(...ENCODINGS, 'utf-8', 'latin1', 'windows-1252'),
      fc.boolean(),
      fc.record({ separator, limit, chomp: fc.boolean(), maxLineLength }),
      (bytes, pieces, encoding, universal, options) => {
        readAll(bytes, pieces, encoding, universal, options);
        const unbounded = { ...options, maxLineLength: undefined };
        expect(readAll(bytes, pieces, encoding, universal, unbounded)).toEqual(
          readAll(bytes, [1000], encoding, universal, unbounded),
        );
      },
    ),
    settings,
  );
});

/** The rules, on a string. */
function expectedLines(text: string, universal: boolean, { separator, chomp }: LineOptions): string[] {
  const translate = (part: string) => (universal ? part.replace(/\r\n?/g, '\n') : part);
  let rest = translate(text);
  const lines: string[] = [];
  const literal = separator && translate(separator).replace('|', '\\|');
  const end = new RegExp(separator === '\n' ? '\r?\n' : separator === '' ? '(\r?\n){2}' : (literal ?? '(?!)'));
  for (;;) {
    if (separator === '') rest = rest.replace(/^(\r?\n)+/, '');
    if (rest === '') return lines;
    const found = end.exec(rest);
    const length = found === null ? rest.length : found.index + found[0].length;
    lines.push(rest.slice(0, chomp && found !== null ? found.index : length));
    rest = rest.slice(length);
  }
}

const texts = fc
  .array(fc.constantFrom('a', 'b', '|', '\n', '\n', '\r', '\r\n', '日', '功', '表', 'x'.repeat(300)), { maxLength: 30 })
  .map((parts) => parts.join(''));

test('valid text gives the lines that the rules give, in every encoding', () => {
  const options = fc.record({ separator, chomp: fc.boolean() });
  const pieces = fc.oneof(sizes, fc.constant([700]));
  fc.assert(
    fc.property(texts, pieces, fc.constantFrom(...ENCODINGS), fc.boolean(), fc.boolean(), options, (...drawn) => {
      const [text, split, encoding, addBOM, universal, given] = drawn;
      const bytes = iconv.encode(text, encoding, { addBOM });
      const named = addBOM && encoding.startsWith('utf') ? 'utf-8' : encoding;
      expect(readAll(bytes, split, named, universal, given)).toEqual({ lines: expectedLines(text, universal, given) });
    }),
    { ...settings, numRuns: Math.ceil(settings.numRuns / 2) },
  );
});

test('a limit loses nothing, and is stretched only to finish a character', () => {
  fc.assert(
    fc.property(
      texts,
      sizes,
      fc.constantFrom(...ENCODINGS),
      fc.integer({ min: 1, max: 40 }),
      fc.boolean(),
      (...drawn) => {
        const [text, split, encoding, most, universal] = drawn;
        const { lines } = readAll(iconv.encode(text, encoding), split, encoding, universal, { limit: most });
        expect(lines.join('')).toBe(universal ? text.replace(/\r\n?/g, '\n') : text);
        expect(lines.filter((line) => iconv.encode(line.slice(0, -1), encoding).length >= most)).toEqual([]);
      },
    ),
    { ...settings, numRuns: Math.ceil(settings.numRuns / 2) },
  );
});

test('a limit cuts a separator that ends in a CR at the same place, however the bytes are split', () => {
  for (const size of [1, 2, 9]) {
    const { lines } = readAll(Buffer.from('a\r^'), [size], 'utf-8', true, { separator: 'a\n', limit: 1 });
    expect(lines).toEqual(['a', '\n', '^']);
  }
});
