// Where macOS differs from Linux: on macOS itself, and on Linux through the stand-in.
import { reactor } from '#io/descriptors/descriptor';
import { lastFailure, libc } from '#io/system/libc';
import koffi from 'koffi';
import { Ractor, Thread, timeout, TimeoutError } from 'manycore';
import { IO, TCPServer, TCPSocket, UNIXServer, UNIXSocket } from 'manycore/io';
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { constants } from 'node:os';
import { afterEach, describe, expect, test, vi } from 'vitest';
import { backends } from './backends.js';
import { actAsMacOS } from './kevent-stand-in.js';
import { closeAll, errorOf, FLOOD, parked, pattern, scratchFiles, tcpPair } from './support.js';

reactor.makePoller = backends.at(-1)![1];
if (process.platform === 'linux') actAsMacOS();
afterEach(() => void vi.restoreAllMocks());

const file = scratchFiles();
const { O_RDONLY, O_NONBLOCK } = fs.constants;

describe('a named FIFO', () => {
  const fifo = () => {
    const path = file();
    execFileSync('mkfifo', [path]);
    return path;
  };

  test.each<[string, (path: string) => PromiseLike<IO> | IO]>([
    ['opened', (path) => IO.open(path)],
    ['owned', (path) => IO.forFd(fs.openSync(path, O_RDONLY | O_NONBLOCK))],
    ['external', (path) => IO.forFd(fs.openSync(path, O_RDONLY | O_NONBLOCK), { external: true })],
  ])('that is %s is read to its end, and stays there', async (_, open) => {
    const path = fifo();
    const reader = await open(path);
    const writer = fs.openSync(path, 'w');
    fs.writeSync(writer, 'one\ntail');
    expect(await reader.gets()).toBe('one\n');
    const reading = Thread.spawn(() => reader.gets());
    await parked(reading);
    fs.closeSync(writer);
    expect([await reading.value(), await reader.gets()]).toEqual(['tail', null]);
    expect((await IO.select({ read: [reader] })).read).toEqual([reader]);
    await reader.close();
  });

  test('waits for its first writer, even one that writes nothing', async () => {
    const path = fifo();
    const reader = await IO.open(path);
    const selecting = Thread.spawn(() => IO.select({ read: [reader] }));
    expect(await errorOf(timeout(20, reader.gets()))).toBeInstanceOf(TimeoutError);
    fs.writeFileSync(path, '');
    await selecting.join();
    expect(await reader.gets()).toBeNull();
    await reader.close();
  });

  test('that is full fails its writer when the reader leaves', async () => {
    const path = fifo();
    const reader = fs.openSync(path, O_RDONLY | O_NONBLOCK);
    const writer = await IO.open(path, 'w');
    const writing = Thread.spawn(() => errorOf(writer.write(pattern(FLOOD))));
    await parked(writing);
    fs.closeSync(reader);
    expect(await writing.value()).toMatchObject({ code: 'EPIPE' });
    await writer.close();
  });
});

test.each([false, true])('a terminal that kqueue refuses is waited for (external: %s)', async (external) => {
  const openpty = koffi.load(null).func('int openpty(void *, void *, void *, void *, void *)');
  const [master, slave] = [new Int32Array(1), new Int32Array(1)];
  expect(openpty(master, slave, null, null, null)).toBe(0);
  const terminal = IO.forFd(slave[0], { external });
  expect(await errorOf(timeout(20, IO.select({ read: [terminal] })))).toBeInstanceOf(TimeoutError);
  const reading = Thread.spawn(() => terminal.gets());
  await parked(reading);
  fs.writeSync(master[0], 'typed\n');
  expect(await reading.value()).toBe('typed\n');
  await terminal.close();
  for (const fd of external ? [master[0], slave[0]] : [master[0]]) fs.closeSync(fd);
});

describe('a send', () => {
  const failing = (code: 'ENOBUFS' | 'EPROTOTYPE') => () => ((lastFailure.errno = constants.errno[code]), -1);

  test('that finds the system short of buffers is made again, though no event comes', async () => {
    const [reader, writer] = await tcpPair();
    await writer.write('a');
    const send = vi.spyOn(libc, 'send');
    for (let i = 0; i < 5; i++) send.mockImplementationOnce(failing('ENOBUFS'));
    await writer.write('b');
    expect(String(await reader.read(2))).toBe('ab');
    await closeAll(reader, writer);
  });

  test('that gives EPROTOTYPE is a reset', async () => {
    const [reader, writer] = await tcpPair();
    await writer.write('a');
    vi.spyOn(libc, 'send').mockImplementationOnce(failing('EPROTOTYPE'));
    expect(await errorOf(writer.write('b'))).toMatchObject({ code: 'ECONNRESET', syscall: 'write' });
    await closeAll(reader, writer);
  });
});

test('a connect to a full backlog gets in if room is made soon, and is refused if not', async () => {
  const path = file();
  const server = await UNIXServer.listen(path, { backlog: 1 });
  const clients: IO[] = [];
  const fill = async () => {
    for (;;) clients.push(await UNIXSocket.connect(path));
  };
  expect(await errorOf(fill())).toMatchObject({ code: 'ECONNREFUSED' });
  const late = Thread.spawn(() => UNIXSocket.connect(path));
  await parked(late);
  await closeAll(await server.accept(), await late.value(), ...clients, server);
});

test('reusePort is refused, and one server can be sent to each Ractor instead', async () => {
  expect(() => TCPServer.listen({ reusePort: true })).toThrow(/send the server to each Ractor/);
  const server = await TCPServer.listen();
  const ractors = [0, 1].map(() => Ractor.spawn(async (shared: TCPServer) => (await shared.accept()).gets(), server));
  const clients = await Promise.all(ractors.map(() => TCPSocket.connect({ port: server.port })));
  for (const client of clients) await client.write('hi\n');
  expect(await Promise.all(ractors.map((ractor) => ractor.value()))).toEqual(['hi\n', 'hi\n']);
  await closeAll(server, ...clients);
});
