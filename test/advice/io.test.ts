import { blocking } from 'manycore';
import { IO, IOBuffer, UNIXServer } from 'manycore/io';
import fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { closeAll, scratchFiles } from '../io/support.js';
import { runCommand, runNode, runProgram, withFiles } from '../support/program.js';
import { advises } from './follow.js';

const file = scratchFiles();

test('a buffer that cannot change is copied or sliced', async () => {
  const fixed = IOBuffer.for('abc');
  await advises('copy it into a new IOBuffer', () => fixed.clear());
  await advises('copy it into a new IOBuffer', () => fixed.resize(4));
  await advises('slice() an IOBuffer', () => IOBuffer.for(fixed as never));
  const copy = new IOBuffer(fixed.size);
  copy.copy(fixed.slice());
  expect(copy.resize(4).clear(33, 3).getString()).toBe('abc!');
});

test('a locked buffer is unlocked, or its read is waited for', async () => {
  const [buffer, [reader, writer]] = [new IOBuffer(1), IO.pipe()];
  buffer.lock();
  await advises('unlock() it first', () => buffer.resize(2));
  buffer.unlock();
  const writing = buffer.resize(1 << 20).write(writer, 1 << 20);
  await advises('wait for the read or write', () => buffer.free());
  await Promise.all([reader.read(1 << 20), writing]);
  buffer.free();
  expect(buffer.size).toBe(0);
  await closeAll(reader, writer);
});

test('what cannot be mapped is read, mapped in part, or extended', async () => {
  const [reader, writer] = IO.pipe();
  await advises('read it instead', () => IOBuffer.map(reader));
  await writer.write('a');
  expect(await new IOBuffer(1).read(reader, 1)).toBe(1);
  await using io = await IO.open(file('abc'), 'r+');
  await advises('map less, or first extend the file', () => IOBuffer.map(io, { size: 5 }));
  expect(IOBuffer.map(io, { size: 2 }).getString()).toBe('ab');
  await io.pwrite('de', 3);
  expect(IOBuffer.map(io, { size: 5 }).getString()).toBe('abcde');
  await closeAll(reader, writer);
});

test('an IO is made by a static method, with a mode of the advised letters', async () => {
  await advises('such as IO.open()', () => Reflect.construct(IO, []));
  await advises('use r, w or a, then any of', () => IO.open(file(), 'rw' as never));
  for (const mode of ['r+t', 'ab', 'a+']) await (await IO.open(file(''), mode as 'r')).close();
  await using made = await IO.open(file(), 'w+bx' as 'w');
  expect(await made.write('a')).toBe(1);
});

test("an IO's descriptor is used as external, or by node:fs inside blocking()", async () => {
  await using io = await IO.open(file('abc'));
  await advises('pass external: true', () => IO.forFd(io.fd));
  await using second = IO.forFd(io.fd, { external: true });
  expect(String(await second.pread(1, 0))).toBe('a');
  await advises('use node:fs there, with io.fd or a path', () => blocking((given: IO) => given.gets(), io));
  const read = async (source: number | string) => (await import('node:fs')).readFileSync(source, 'utf8');
  expect([await blocking(read, io.fd), await blocking(read, io.path!)]).toEqual(['abc', 'abc']);
});

test('text in another encoding is named, or read as bytes', async () => {
  const path = file(Buffer.of(0xe9, 10));
  await using wrong = await IO.open(path);
  const { message } = await wrong.gets().catch((error) => error);
  expect(message).toContain('or read it as bytes');
  expect([...(await wrong.read(2))!]).toEqual([0xe9, 10]);
  await using named = await IO.open(path, 'r+', { encoding: /encoding: '(.*?)'/.exec(message)![1] });
  expect(await named.gets()).toBe('é\n');
  await advises('choose another encoding option', () => named.write('ж'));
  await using other = await IO.open(path, 'w', { encoding: 'utf-8' });
  await other.write('ж');
  expect(fs.readFileSync(path, 'utf8')).toBe('ж');
});

test('a long line is still there for a higher maxLineLength, or a limit', async () => {
  await using io = await IO.open(file('abcdef\nghijkl\n'));
  await advises('raise the maxLineLength option', () => io.gets({ maxLineLength: 3 }));
  expect(await io.gets({ maxLineLength: 10 })).toBe('abcdef\n');
  await advises('in pieces with the limit option', () => io.gets({ maxLineLength: 3 }));
  expect(await io.gets({ maxLineLength: 3, limit: 3 })).toBe('ghi');
});

test('a long socket path is made relative', async () => {
  const folder = join(file(), 'x'.repeat(120));
  fs.mkdirSync(folder, { recursive: true });
  await advises('a relative one', () => UNIXServer.listen(join(folder, 'socket')));
  const source = `import { UNIXServer, UNIXSocket } from 'manycore/io';
    const server = await UNIXServer.listen('socket');
    await (await UNIXSocket.connect('socket')).write('hi\\n');
    console.log(await (await server.accept()).gets());
    await server.close();`;
  expect((await runProgram(source, { cwd: folder })).stdout).toBe('hi\n\n');
});

test('when descriptors run out, some are closed or the limit is raised', async () => {
  const source = `import { IO } from 'manycore/io';
    const pipes = [];
    try { while (pipes.length < 100) pipes.push(IO.pipe()); } catch (error) { console.log(error.message); }
    for (const end of pipes.pop()) await end.close();
    console.log(IO.pipe().length);`;
  await withFiles({ 'main.mjs': source }, async (cwd) => {
    const under = async (limit: number) =>
      (await runCommand('sh', ['-c', `ulimit -n ${limit} && exec "$0" main.mjs`, process.execPath], { cwd })).stdout;
    expect(await Promise.all([under(128), under(256)])).toEqual([
      expect.stringMatching(/close some.*ulimit -n\)\n2\n$/),
      '2\n',
    ]);
  });
});

test('the command line that each error of the command names works', async () => {
  const { bin } = JSON.parse(fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  const main = new URL(`../../${bin.manycore}`, import.meta.url).pathname;
  await withFiles({ 'app.mjs': 'console.log("ran")' }, async (cwd) => {
    const manycore = (line: string) => runNode([main, ...line.split(' ')], { cwd });
    const misuses = await Promise.all(['app.mjs', 'run .', 'report app.mjs'].map(manycore));
    expect(misuses.map(({ stderr }) => stderr).join()).toMatch(
      /manycore run app.mjs.*name the program's file.*run --trace FILE/s,
    );
    expect((await manycore('run --trace t.html app.mjs')).stdout).toContain('ran');
    expect((await manycore('report t.html')).stderr).toContain('name the page with --output');
    expect((await manycore('report t.html --output page.html')).code).toBe(0);
  });
});
