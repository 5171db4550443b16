import fc from 'fast-check';
import { move, MovedError, Ractor, Thread, timeout, TimeoutError } from 'manycore';
import { IO, IOBuffer, IOError, type ValueType } from 'manycore/io';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { closeAll, errorOf, FLOOD, outputOf, parked, pattern, scratchFiles } from './support.js';

const file = scratchFiles();
const { INTERNAL, MAPPED, SHARED, PRIVATE, READONLY, EXTERNAL } = IOBuffer;
const failsAs = (name: string) => expect.objectContaining({ name });
const traitsOf = (buffer: IOBuffer) =>
  (['external', 'internal', 'mapped', 'shared', 'readonly', 'locked'] as const).filter((is) => buffer[is]).join();

describe('memory', () => {
  test('is zero-filled, and placed by size or by flags', () => {
    const buffers = [new IOBuffer(8), new IOBuffer(65_536), new IOBuffer(8, MAPPED), new IOBuffer(65_536, INTERNAL)];
    expect([...buffers, new IOBuffer(0)].map(traitsOf)).toEqual(['internal', 'mapped', 'mapped', 'internal', '']);
    expect(buffers.map((buffer) => buffer.get('u64', buffer.size - 8))).toEqual([0n, 0n, 0n, 0n]);
    for (const flags of [INTERNAL | MAPPED, SHARED | PRIVATE, EXTERNAL, 16])
      expect(() => new IOBuffer(1, flags)).toThrow(RangeError);
    for (const size of [-1, 1.5, NaN, 2 ** 53]) expect(() => new IOBuffer(size)).toThrow(RangeError);
  });

  test('a string is wrapped read-only, and bytes without a copy', () => {
    const text = IOBuffer.for('héllo');
    expect([traitsOf(text), text.size, text.getString(1, 2)]).toEqual(['external,readonly', 6, 'é']);
    for (const change of [
      () => text.set('U8', 0, 1),
      () => text.slice(1).clear(),
      () => text.copy('x'),
      () => text.resize(1),
    ]) {
      expect(change).toThrow(failsAs('AccessError'));
    }
    const bytes = new Uint8Array(4);
    const wrapped = IOBuffer.for(bytes.subarray(1));
    wrapped.set('U16', 0, 0x102);
    expect([...bytes]).toEqual([0, 1, 2, 0]);
    structuredClone(bytes, { transfer: [bytes.buffer] });
    expect(() => wrapped.get('U8', 0)).toThrow(RangeError);
  });

  test.each([INTERNAL, MAPPED])(
    'a slice shares bytes, and follows its source through resize and free (%i)',
    (flags) => {
      const source = new IOBuffer(8, flags);
      const slice = source.slice(2, 6).slice(2, 4);
      slice.copy('abcd');
      expect(source.resize(100_000).getString(4, 5)).toBe('abcd\0');
      source.resize(6);
      expect(slice.valid).toBe(false);
      expect(() => slice.get('U8', 0)).toThrow(failsAs('InvalidatedError'));
      source.resize(8);
      expect(slice.getString()).toBe('ab\0\0');
      source.free();
      expect([source.valid, source.size, traitsOf(source), slice.valid]).toEqual([true, 0, '', false]);
      expect(() => slice.hexdump()).toThrow(IOError);
      source.resize(8);
      expect(slice.getString()).toBe('\0\0\0\0');
    },
  );

  test('a slice of a slice cannot be resized beyond the slice that it came from', () => {
    const source = IOBuffer.for('0123456789');
    const inner = source.slice(2, 4).slice(1, 1);
    expect(inner.resize(0).resize(3).getString()).toBe('345');
    expect(() => inner.resize(4)).toThrow(/at most 3 bytes/);
    expect(() => inner.slice(1, 1).resize(3)).toThrow(RangeError);
    expect(source.slice(2, 4).resize(8).getString()).toBe('23456789');
  });

  test('locks nest, are shared with slices, and bar only resize and free', () => {
    const source = new IOBuffer(8);
    const slice = source.slice(0, 2);
    slice.lock();
    source.lock();
    source.unlock();
    expect(() => source.resize(1)).toThrow(failsAs('LockedError'));
    expect(() => source.free()).toThrow(failsAs('LockedError'));
    expect([slice.resize(8).size, source.set('U8', 0, 1), slice.locked]).toEqual([8, 1, true]);
    expect(() => slice.resize(9)).toThrow(RangeError);
    slice.unlock();
    expect(() => source.unlock()).toThrow(/not locked/);
    source.free();
  });

  test('no sequence of calls does worse than throw', () => {
    const size = fc.oneof(fc.integer({ min: -1, max: 9 }), fc.constantFrom(4096, 70_000));
    const names = ['resize', 'free', 'slice', 'get', 'set', 'clear', 'getString', 'copy', 'lock', 'unlock'] as const;
    fc.assert(
      fc.property(fc.array(fc.tuple(fc.nat(), fc.constantFrom(...names), size, size), { maxLength: 40 }), (calls) => {
        const buffers = [new IOBuffer(70_000)];
        for (const [which, name, a, b] of calls) {
          const buffer = buffers[which % buffers.length];
          try {
            if (name === 'slice') buffers.push(buffer.slice(a, b));
            else if (name === 'get' || name === 'set') buffer[name]('u64', a, 1);
            else if (name === 'copy') buffer.copy(buffers.at(-1)!, a);
            else (buffer[name] as (a: number, b: number) => unknown)(a, b);
          } catch (error) {
            expect(error instanceof RangeError || error instanceof IOError).toBe(true);
          }
        }
      }),
      { seed: 5, numRuns: 300 },
    );
  });

  test('mapped memory that is dropped is given back', async () => {
    const source = `
      const { libc } = await import('#io/system/libc');
      new IOBuffer(1, IOBuffer.MAPPED).free();
      const { munmap } = libc;
      libc.munmap = (...args) => (live--, munmap(...args));
      let [live, peak] = [0, 0];
      for (let round = 0; round < 200; round++) {
        new IOBuffer(16 << 20).set('U8', 0, 1);
        await new Promise(setImmediate);
        peak = Math.max(peak, ++live);
      }
      console.log(peak < 100);`;
    expect(await outputOf(source)).toBe('true');
  });
});

describe('values', () => {
  test.each<[ValueType, number | bigint, string]>([
    ['U8', 255, 'ff'],
    ['S8', -2, 'fe'],
    ['u16', 0x102, '0201'],
    ['S16', -2, 'fffe'],
    ['U32', 0xf1020304, 'f1020304'],
    ['s32', -2, 'feffffff'],
    ['u64', 2n ** 63n + 1n, '0100000000000080'],
    ['S64', -2n, 'fffffffffffffffe'],
    ['U128', 2n ** 120n + 2n, `01${'00'.repeat(14)}02`],
    ['s128', -2n, `fe${'ff'.repeat(15)}`],
    ['f32', 1.5, '0000c03f'],
    ['F64', 1.5, '3ff8000000000000'],
  ])('%s holds %s as %s', (type, value, hex) => {
    const buffer = new IOBuffer(1 + hex.length / 2);
    expect(buffer.set(type, 1, value)).toBe(buffer.size);
    expect([buffer.getString(1, undefined, 'hex'), buffer.get(type, 1)]).toEqual([hex, value]);
    expect(() => buffer.get(type, 2)).toThrow(RangeError);
  });

  test('an unknown type, or a value that does not fit, is refused', () => {
    const buffer = new IOBuffer(16);
    expect(() => buffer.get('u8' as never, 0)).toThrow(/no IOBuffer type/);
    expect(() => buffer.set('U8', 0, 256)).toThrow(/from 0 to 255/);
    expect(() => buffer.set('u64', 0, -1n)).toThrow(RangeError);
    expect(() => buffer.set('f32', 0, '1' as never)).toThrow(TypeError);
    expect(() => buffer.get('U8', -1)).toThrow(RangeError);
  });

  test('copy, clear, compare and hexdump', () => {
    const buffer = new IOBuffer(18).clear(0x2e).clear(0, 17);
    expect(buffer.copy('test', 1)).toBe(4);
    buffer.copy(buffer.slice(1, 4), 3);
    expect(buffer.hexdump()).toBe(
      '0x00000000: 2e 74 65 74 65 73 74 2e 2e 2e 2e 2e 2e 2e 2e 2e .tetest.........\n' +
        `0x00000010: 2e 00${' '.repeat(43)}..`,
    );
    expect(['z', 'ab', 'ac', 'aaa'].map((text) => IOBuffer.for('ab').compare(IOBuffer.for(text)))).toEqual([
      1, 0, -1, -1,
    ]);
  });
});

describe('a mapped file', () => {
  test('is the file itself, unless it is private, and outlives its IO', async () => {
    const path = file(`${'.'.repeat(5000)}hello`);
    const io = await IO.open(path, 'r+');
    const [shared, own] = [0, PRIVATE].map((flags) => IOBuffer.map(io, { offset: 5000, flags }));
    expect([traitsOf(shared), traitsOf(own)]).toEqual(['external,mapped,shared', 'mapped']);
    own.copy('y');
    shared.copy('J');
    await io.pwrite('!', 5004);
    await io.close();
    expect([shared.getString(), own.getString(), readFileSync(path, 'utf8').slice(5000)]).toEqual([
      'Jell!',
      'yello',
      'Jell!',
    ]);
    expect(() => shared.resize(10_000)).toThrow(failsAs('AccessError'));
    expect(own.resize(100_000).get('U8', 99_999)).toBe(0);
  });

  test('never reaches past the end, nor writes what is read-only', async () => {
    const [io, empty, writable] = [
      await IO.open(file('abc')),
      await IO.open(file('')),
      await IO.open(file('abc'), 'r+'),
    ];
    const [reader, writer] = IO.pipe();
    for (const options of [{ size: 4 }, { offset: 4 }, { offset: 4096, size: 1 }]) {
      expect(() => IOBuffer.map(io, options)).toThrow(/which has 3/);
    }
    expect(() => IOBuffer.map(io).set('U8', 0, 1)).toThrow(failsAs('AccessError'));
    expect(() => IOBuffer.map(writable, { flags: READONLY }).clear()).toThrow(failsAs('AccessError'));
    expect(IOBuffer.map(empty).size).toBe(0);
    expect(() => IOBuffer.map(reader)).toThrow(/no regular file/);
    await closeAll(io, empty, writable, reader, writer);
    expect(() => IOBuffer.map(io)).toThrow('closed stream');
  });

  test('becomes invalid when IO.open truncates the file', async () => {
    const path = file(pattern(20_000));
    const io = await IO.open(path);
    const buffer = IOBuffer.map(io);
    await closeAll(io, await IO.open(path, 'w'));
    expect(() => buffer.get('U8', 10_000)).toThrow(/truncated/);
  });
});

describe('I/O', () => {
  test('read waits for minLength, is locked meanwhile, and loses nothing if cancelled', async () => {
    const [reader, writer] = IO.pipe();
    const buffer = new IOBuffer(8);
    await writer.write('ab');
    expect(await errorOf(timeout(5, buffer.read(reader, 4)))).toBeInstanceOf(TimeoutError);
    const thread = Thread.spawn(() => buffer.read(reader, 4, 2));
    await parked(thread);
    expect(() => buffer.free()).toThrow(/wait for the read or write/);
    await IOBuffer.for('--cdefgh').write(writer, 6, 2);
    expect([await thread.value(), buffer.getString(2), buffer.locked]).toEqual([6, 'abcdef', false]);
    await writer.close();
    expect([await buffer.read(reader, 8), await buffer.read(reader, 1)]).toEqual([2, 0]);
    expect(() => buffer.read(reader, 9)).toThrow(RangeError);
    await reader.close();
  });

  test('a buffer cannot be freed under a write, even a cancelled one that the system still has', async () => {
    const io = await IO.open(file(), 'w');
    const buffer = new IOBuffer(FLOOD);
    const thread = Thread.spawn(function* () {
      const write = io.write(buffer);
      Thread.current.kill();
      try {
        yield* write;
      } finally {
        expect(() => buffer.free()).toThrow(failsAs('LockedError'));
      }
    });
    await thread.join();
    await io.close();
    expect(buffer.locked).toBe(false);
  });

  test('pread and pwrite take a file offset first', async () => {
    const io = await IO.open(file('0123456789'), 'r+');
    const buffer = new IOBuffer(4);
    expect(await IOBuffer.for('-ab').pwrite(io, 8, 2, 1)).toBe(2);
    expect([await buffer.pread(io, 7, 3, 1), buffer.getString(1), await buffer.pread(io, 10, 1)]).toEqual([
      3,
      '7ab',
      0,
    ]);
    await io.close();
  });

  test('in a message, shared memory is shared and any other is copied or moved', async () => {
    const [shared, copied, moved] = [new IOBuffer(1, SHARED), new IOBuffer(1, MAPPED), new IOBuffer(1).clear(7)];
    const ractor = Ractor.spawn(
      (...buffers: IOBuffer[]) => buffers.map((buffer) => [buffer.get('U8', 0), buffer.clear(9).size][0]),
      shared,
      copied,
      move(moved),
    );
    expect([await ractor.value(), shared.get('U8', 0), copied.get('U8', 0)]).toEqual([[0, 0, 7], 9, 0]);
    expect(() => moved.get('U8', 0)).toThrow(MovedError);
  });
});
