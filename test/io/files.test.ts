import { table } from '#io/descriptors/own-row';
import { FREE, OPEN, STATE } from '#io/descriptors/table';
import { makePipe, statusFlags } from '#io/system/descriptors';
import { libc } from '#io/system/libc';
import { F_SETFL, platform } from '#io/system/platforms';
import { Thread, timeout, TimeoutError } from 'manycore';
import { EOFError, IO, IOError } from 'manycore/io';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { pathToFileURL } from 'node:url';
import { describe, expect, test } from 'vitest';
import { closeAll, countDescriptors, errorOf, outputOf, parked, pattern } from './support.js';
import { scratchFiles, until, watchNumber } from './support.js';

const file = scratchFiles();
const contentOf = (path: string) => fs.readFileSync(path, 'utf8');

describe('a file', () => {
  test('is written in call order and read back', async () => {
    const path = file();
    const big = pattern(3_000_000);
    const writer = await IO.open(path, 'w');
    for (let index = 0; index < 100; index++) void writer.write(`${index}\n`);
    void writer.write(big);
    await writer.close();
    const reader = await IO.open(pathToFileURL(path));
    expect([reader.path, reader.mode, reader.closed]).toEqual([path, 'r', false]);
    for (let index = 0; index < 100; index++) expect(await reader.gets()).toBe(`${index}\n`);
    expect((await reader.read()).equals(big)).toBe(true);
    await reader.close();
    expect([reader.closed, reader.fd]).toEqual([true, -1]);
    expect(await errorOf(reader.read(1))).toEqual(new IOError('closed stream'));
  });

  test('obeys its mode', async () => {
    const path = file('old');
    const [reader, appender] = [await IO.open(path), await IO.open(path, 'a')];
    expect(String(await errorOf(reader.write('x')))).toMatch(/IOError: not opened for writing/);
    expect(String(await errorOf(appender.gets()))).toMatch(/IOError: not opened for reading/);
    expect(await reader.readText()).toBe('old');
    await appender.write('er');
    expect(await reader.readText()).toBe('er');
    expect(await errorOf(IO.open(path, 'wx'))).toMatchObject({ code: 'EEXIST', syscall: 'open', path });
    for (const mode of ['', 'rw', 'rbt', 'r++', 'rx', 3])
      expect(() => IO.open(path, mode as string)).toThrow(/no mode/);
    expect(() => reader.read(-1)).toThrow(RangeError);
    expect(() => appender.write(3 as never)).toThrow(/string, a Uint8Array or an IOBuffer/);
    await closeAll(reader, appender);
  });

  test('is written where the reading stopped, not where the read-ahead did', async () => {
    const path = file('one\ntwo\nthree\nfour\n');
    const io = await IO.open(path, 'r+');
    await io.gets();
    void io.write('TWO\n');
    expect(await io.gets()).toBe('three\n');
    await io.close();
    expect(contentOf(path)).toBe('one\nTWO\nthree\nfour\n');
  });

  test('pread and pwrite keep the position, and follow earlier writes', async () => {
    const io = await IO.open(file('abcdef'), 'r+');
    expect(String(await io.read(2))).toBe('ab');
    void io.pwrite('X', 3);
    void io.pwrite('Z', 8);
    expect(String(await io.pread(100, 4))).toBe('ef\0\0Z');
    expect(await io.pread(0, 50)).toHaveLength(0);
    expect(await errorOf(io.pread(1, 9))).toBeInstanceOf(EOFError);
    expect(String(await io.read(2))).toBe('cX');
    const [reader, writer] = IO.pipe();
    expect(await errorOf(reader.pread(1, 0))).toMatchObject({ code: 'ESPIPE' });
    await closeAll(io, reader, writer);
  });

  test('a path is only a path', async () => {
    expect(await errorOf(IO.open('|echo ran'))).toMatchObject({ code: 'ENOENT', path: '|echo ran' });
    expect(
      await outputOf(
        `await (await IO.open('|touch ran', 'w')).close(); console.log(fs.readdirSync('.').sort().join())`,
      ),
    ).toBe('main.mjs,|touch ran');
  });

  test('a folder cannot be read', async () => {
    const io = await IO.open('.');
    expect(await errorOf(io.gets())).toMatchObject({ code: 'EISDIR' });
    await io.close();
  });

  test('a slow call stalls nothing, can be left, keeps its bytes, and holds up only the release', async () => {
    // The pool's only thread is kept in an open of a FIFO, so the read stays under way for as long as the test likes.
    const [path, fifo] = [file('kept\n'), file()];
    execFileSync('mkfifo', [fifo]);
    const source = `
      const [io, other] = [await IO.open(${JSON.stringify(path)}), await IO.open(${JSON.stringify(path)})];
      fs.open(${JSON.stringify(fifo)}, 'r', () => {});
      console.log(await timeout(5, io.gets()).catch((error) => error.name));
      const interrupted = other.gets().catch((error) => error.message);
      const { fd } = other;
      const closed = other.close();
      console.log(await interrupted, fs.fstatSync(fd).size);
      fs.openSync(${JSON.stringify(fifo)}, 'w');
      await closed;
      console.log(await io.gets());`;
    expect(await outputOf(source, { env: { UV_THREADPOOL_SIZE: '1' } })).toBe(
      'TimeoutError\nstream closed in another thread 5\nkept',
    );
  });
});

describe('a FIFO', () => {
  const fifo = () => {
    const path = file();
    execFileSync('mkfifo', [path]);
    return path;
  };

  test('is read once a writer comes', async () => {
    const path = fifo();
    const reader = await IO.open(path);
    const reading = Thread.spawn(() => reader.readText());
    await parked(reading);
    fs.writeFileSync(path, 'late');
    expect(await reading.value()).toBe('late');
    await reader.close();
  });

  test('opens for writing once a reader comes, and that wait can be cancelled', async () => {
    const path = fifo();
    const before = countDescriptors();
    expect(await errorOf(timeout(10, IO.open(path, 'w')))).toBeInstanceOf(TimeoutError);
    const opening = IO.open(path, 'w').then();
    const reader = await IO.open(path);
    const writer = await opening;
    await writer.write('x');
    await writer.close();
    expect(await reader.readText()).toBe('x');
    await reader.close();
    await until(() => countDescriptors() === before);
  });
});

describe('forFd', () => {
  const isNonBlocking = (fd: number) => (statusFlags(fd) & platform.O_NONBLOCK) !== 0;

  test('an owned descriptor is closed with the IO, or if the call fails', async () => {
    const fd = fs.openSync(file('abc'), 'r');
    const isReleased = watchNumber(fd);
    const io = IO.forFd(fd, { mode: 'r', path: 'label' });
    expect(() => IO.forFd(fd, { mode: 'r' })).toThrow(/already belongs to an IO/);
    expect([io.fd, io.path, await io.readText()]).toEqual([fd, 'label', 'abc']);
    await io.close();
    expect(isReleased()).toBe(true);
    for (const options of [{ mode: 'w' }, { mode: 'nonsense' }, { encoding: 'nonsense' }]) {
      const refused = fs.openSync(file(''), 'r');
      const isGone = watchNumber(refused);
      expect(() => IO.forFd(refused, options)).toThrow(/mode|encoding/);
      expect(isGone()).toBe(true);
    }
    expect(() => IO.forFd(9999, { mode: 'r' })).toThrow(expect.objectContaining({ code: 'EBADF' }));
  });

  test('a number is not taken for owned while another worker is filling the slot that last had it', async () => {
    const path = file('abc');
    const old = IO.forFd(fs.openSync(path, 'r'));
    const { fd, slot } = Reflect.get(old, 'channel').descriptor;
    await old.close();
    const opened = [fs.openSync(path, 'r')];
    while (opened[0] < fd) opened.unshift(fs.openSync(path, 'r'));
    expect(opened.shift()).toBe(fd);
    // The first step of taking a slot.
    expect(Atomics.compareExchange(table.words, table.slotBase(slot) + STATE, FREE, OPEN)).toBe(FREE);
    const io = IO.forFd(fd);
    Atomics.store(table.words, table.slotBase(slot) + STATE, FREE);
    expect(await io.readText()).toBe('abc');
    await io.close();
    opened.forEach((other) => fs.closeSync(other));
  });

  test.each(['pipe', 'FIFO'])('an external %s is never closed, nor made non-blocking, nor blocks', async (kind) => {
    const path = file();
    execFileSync('mkfifo', [path]);
    const { O_RDONLY, O_NONBLOCK } = fs.constants;
    const fds = kind === 'pipe' ? makePipe() : [fs.openSync(path, O_RDONLY | O_NONBLOCK), fs.openSync(path, 'w')];
    for (const fd of fds) libc.fcntl(fd, F_SETFL, 'int', 0);
    const [reader, writer] = fds.map((fd) => IO.forFd(fd, { external: true }));
    expect(await errorOf(timeout(5, reader.read(1)))).toBeInstanceOf(TimeoutError);
    const big = pattern(300_000);
    const written = writer.write(big);
    expect(fds.map(isNonBlocking)).toEqual([false, false]);
    expect((await reader.read(big.length))?.equals(big)).toBe(true);
    expect([await written, reader.fd, writer.mode]).toEqual([big.length, fds[0], 'w']);
    await closeAll(reader, writer);
    expect(() => IO.forFd(fds[0], { mode: 'w', external: true })).toThrow(/cannot have 'w'/);
    expect(fds.map(isNonBlocking)).toEqual([false, false]);
    fds.forEach((fd) => fs.closeSync(fd));
  });

  test('the owner of an external file goes on where the reading stopped', async () => {
    const fd = fs.openSync(file('one\ntwo\n'), 'r');
    const io = IO.forFd(fd, { mode: 'r', external: true });
    await io.gets();
    await io.close();
    expect(fs.readFileSync(fd, 'utf8')).toBe('two\n');
    fs.closeSync(fd);
  });

  test('the standard streams work, and outlive their IOs', async () => {
    const source = `
      const [input, output] = [IO.forFd(0, { mode: 'r' }), IO.forFd(1, { mode: 'w' })];
      for await (const line of input.lines()) output.write(line.toUpperCase());
      await output.close();
      console.log('still open');`;
    expect(await outputOf(source, { input: 'a\nb\n' })).toBe('A\nB\nstill open');
  });
});
