import iconv from 'iconv-lite';
import { run, Thread } from 'manycore';
import { IO, IOError, type LineOptions } from 'manycore/io';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { closeAll, errorOf, parked, scratchFiles } from './support.js';

const file = scratchFiles();

async function linesOf(content: string | Uint8Array, options?: LineOptions, mode = 'r', encoding?: string) {
  const io = await IO.open(file(content), mode, { encoding });
  const lines: string[] = [];
  try {
    for await (const line of io.lines(options)) lines.push(line);
  } finally {
    await io.close();
  }
  return lines;
}

describe('text as people save it', () => {
  const western = ['naïve café', '', 'prix: 5 €'];
  const japanese = ['表示｜ソ', 'ポ', '日本語'];
  const forms: [string, string[], boolean, string?][] = [
    ['utf-8', [...western, '😀 \ufffd'], false],
    ['utf-8', western, true],
    ['utf-16le', [...western, '😀\u0a0d\u0d0a'], true],
    ['utf-16be', [...western, '😀\u0a0d\u0d0a'], true],
    ['utf-32le', [...western, '😀'], true],
    ['utf-16le', western, false, 'utf-16le'],
    ['utf-16le', western, true, 'latin1'],
    ['windows-1252', western, false, 'windows-1252'],
    ['shift_jis', japanese, false, 'Shift_JIS'],
    ['gb18030', [...japanese, '😀'], false, 'gb18030'],
  ];

  test.each(forms)('%s %j, mark %s, named %s', async (saved, lines, addBOM, encoding) => {
    for (const ending of ['\n', '\r\n', '\r']) {
      for (const last of [ending, '']) {
        const bytes = iconv.encode(lines.join(ending) + last, saved, { addBOM });
        expect(await linesOf(bytes, { chomp: true }, 'rt', encoding)).toEqual(lines);
        if (ending !== '\r') expect(await linesOf(bytes, { chomp: true }, 'r', encoding)).toEqual(lines);
        const io = await IO.open(file(bytes), 'rt', { encoding });
        expect(await io.readText()).toBe(lines.join('\n') + (last && '\n'));
        await io.close();
      }
    }
  });

  test('characters split between reads come out whole', async () => {
    const [reader, writer] = IO.pipe();
    const thread = Thread.spawn(function* () {
      return [yield* reader.gets(), yield* reader.readText()];
    });
    for (const byte of iconv.encode('é😀\n€', 'utf-16be', { addBOM: true })) {
      await writer.write(Uint8Array.of(byte));
      await parked(thread);
    }
    await writer.close();
    expect(await thread.value()).toEqual(['é😀\n', '€']);
    await reader.close();
  });

  test('mode rt changes text reads only', async () => {
    const io = await IO.open(file('a\r\nb\r\nc\rd'), 'rt');
    expect([await io.gets(), String(await io.read(3)), await io.readText()]).toEqual(['a\n', 'b\r\n', 'c\nd']);
    await io.close();
    expect(await linesOf('a\r\nb\rc')).toEqual(['a\r\n', 'b\rc']);
  });

  test('bytes that do not fit name their offset and the option, and stay', async () => {
    const path = file(
      Buffer.concat([Buffer.from('\ufeffok\n'.padEnd(70_000, 'é\n')), Buffer.from('caf\xe9\n', 'latin1')]),
    );
    const offset = readFileSync(path).length - 2;
    const io = await IO.open(path);
    const failure = await errorOf(
      run(function* () {
        for (;;) yield* io.readLine();
      }),
    );
    expect(failure).toBeInstanceOf(IOError);
    expect(failure).toMatchObject({ code: 'ERR_IO_ENCODING', offset });
    expect(String(failure)).toMatch(new RegExp(`0xe9 at offset ${offset} of ${path}.* encoding option`));
    expect((await io.read()).toString('latin1')).toBe('caf\xe9\n');
    const whole = await IO.open(path);
    expect(await errorOf(whole.readText())).toMatchObject({ offset });
    await closeAll(io, whole);
  });

  test.each([
    ['utf-8', [0x61, 0xe2, 0x82], 1],
    ['utf-16le', [0x61, 0, 0x00, 0xd8, 0x61, 0], 2],
    ['utf-16le', [0x61, 0, 0x62], 2],
    ['windows-1252', [0x61, 0x62, 0x81], 2],
    ['shift_jis', [0x93, 0xfa, 0x93, 0x0a], 2],
  ])('%s refuses %j', async (encoding, bytes, offset) => {
    expect(await errorOf(linesOf(Uint8Array.from(bytes), {}, 'r', encoding))).toMatchObject({ offset });
  });

  test('strings are written in the encoding, or not at all', async () => {
    const path = file();
    const io = await IO.open(path, 'w', { encoding: 'windows-1252' });
    expect(await io.write('5 €?')).toBe(4);
    expect(String(await errorOf(io.write('a日')))).toMatch(/"日" cannot be written in windows-1252/);
    await io.close();
    expect([...readFileSync(path)]).toEqual([0x35, 0x20, 0x80, 0x3f]);
    for (const encoding of ['klingon', 'utf-7', 'base64'])
      expect(() => IO.open(path, 'r', { encoding })).toThrow(/encoding option/);
  });
});

describe('gets', () => {
  test.each<[string, LineOptions, string[]]>([
    ['a\nb', {}, ['a\n', 'b']],
    ['a\r\nb\r', { chomp: true }, ['a', 'b\r']],
    ['a\n\nb\n', { separator: null }, ['a\n\nb\n']],
    ['\n\na\nb\n\n\n\nc\n', { separator: '' }, ['a\nb\n\n', 'c\n']],
    ['a\r\n\r\n\r\nb\r\n\r\n', { separator: '', chomp: true }, ['a', 'b']],
    ['a--b---c', { separator: '--', chomp: true }, ['a', 'b', '-c']],
    ['a€b€', { separator: '€' }, ['a€', 'b€']],
    ['abcde\nf', { limit: 2 }, ['ab', 'cd', 'e\n', 'f']],
    ['a😀b', { limit: 2 }, ['a😀', 'b']],
    ['abc\n', { limit: -1 }, ['abc\n']],
    ['\ufeff', {}, []],
    ['a\n\ufeffb', {}, ['a\n', '\ufeffb']],
  ])('%j with %j', async (text, options, expected) => {
    expect(await linesOf(text, options)).toEqual(expected);
  });

  test('a separator never matches inside a character', async () => {
    // In Shift_JIS the second byte of ポ is '|'.
    const bytes = iconv.encode('ポ|x', 'shift_jis');
    expect(await linesOf(bytes, { separator: '|' }, 'r', 'shift_jis')).toEqual(['ポ|', 'x']);
  });

  test('a limit of 0 gives an empty string at once', async () => {
    const [reader, writer] = IO.pipe();
    expect(await reader.gets({ limit: 0 })).toBe('');
    expect(() => reader.lines({ limit: 0 })).toThrow(/for ever/);
    expect(() => reader.gets({ seperator: ',' } as never)).toThrow(/no option "seperator"/);
    await closeAll(reader, writer);
  });

  test('a line that is too long is refused, and can still be read in pieces', async () => {
    const io = await IO.open(file(`short\n${'x'.repeat(100)}\n`));
    expect(await io.gets({ maxLineLength: 50 })).toBe('short\n');
    expect(String(await errorOf(io.gets({ maxLineLength: 50 })))).toMatch(/offset 6 .* 50 bytes.*maxLineLength/);
    expect(await io.gets({ limit: 3 })).toBe('xxx');
    const endless = await IO.open('/dev/zero');
    expect(await errorOf(endless.gets())).toMatchObject({ code: 'ERR_IO_LINE_TOO_LONG' });
    await closeAll(io, endless);
  });

  test.each(['a green thread', 'async code'])('%s that reads buffered lines still lets timers run', async (style) => {
    const [reader, writer] = IO.pipe();
    await writer.write('\n'.repeat(4000));
    let [ticks, sawTick] = [0, false];
    const timer = setInterval(() => ticks++, 1);
    const work = (): void => {
      for (const start = performance.now(); performance.now() - start < 0.1;) sawTick = ticks > 2;
    };
    if (style === 'async code') for await (const _ of reader.lines()) if ((work(), sawTick)) break;
    await run(function* () {
      for (; !sawTick; work()) yield* reader.gets();
    });
    clearInterval(timer);
    expect(String(await reader.readPartial(1))).toBe('\n');
    await closeAll(reader, writer);
  });

  test('a long file gives its lines, and bytes taken between them stay as they were', async () => {
    const lines = Array.from(
      { length: 200_000 },
      (_, index) => `${index} ${index % 5000 === 0 ? 'é' : 'line of text'}\n`,
    );
    const io = await IO.open(file(lines.join('')));
    const pieces: (string | Buffer)[] = [];
    for await (const line of io.lines()) {
      if (pieces.push(line) % 20_000 === 0) pieces.push((await io.readPartial(1_000_000)) ?? '');
    }
    expect(Buffer.concat(pieces.map((piece) => Buffer.from(piece))).toString() === lines.join('')).toBe(true);
    await io.close();
  });

  test('leaving a loop over lines loses none, and a green thread can go on', async () => {
    const io = await IO.open(file('1\n2\n3\n'));
    for await (const line of io.lines()) if (line === '1\n') break;
    const steps = await run(function* () {
      const lines = io.lines({ chomp: true });
      return [yield* lines.next(), yield* lines.next(), yield* lines.next()];
    });
    expect(steps.map(({ value }) => value)).toEqual(['2', '3', undefined]);
    await io.close();
  });
});
