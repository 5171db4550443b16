import { errno, lastFailure, libc } from '#io/system/libc';
import { Thread } from 'manycore';
import { IO, TCPServer, TCPSocket, UNIXServer, UNIXSocket } from 'manycore/io';
import koffi from 'koffi';
import { once } from 'node:events';
import { existsSync } from 'node:fs';
import { connect } from 'node:net';
import { constants } from 'node:os';
import { expect, test, vi } from 'vitest';
import { runCommand, withFiles } from '../support/program.js';
import { closeAll, countDescriptors, errorOf, parked, scratchFiles, tcpPair } from './support.js';

const file = scratchFiles();

test.each([
  ['127.0.0.1', '127.0.0.1'],
  ['::1', '::1'],
  ['localhost', 'localhost'],
  ['127.0.0.1', 'localhost'],
])('a server on %s takes a connection to %s', async (listenHost, host) => {
  const server = await TCPServer.listen({ host: listenHost });
  const accepting = Thread.spawn(() => server.accept());
  await parked(accepting);
  const client = await TCPSocket.connect({ host, port: server.port });
  const accepted = await accepting.value();
  await client.write('ping');
  await client.closeWrite();
  await accepted.write(await accepted.read());
  await accepted.close();
  expect(await client.readText()).toBe('ping');
  expect([accepted instanceof TCPSocket, client instanceof IO, server instanceof IO]).toEqual([true, true, false]);
  await closeAll(server, client);
});

test("failures are shaped like Node's, and leak nothing", async () => {
  const server = await TCPServer.listen();
  const { port } = server;
  const before = countDescriptors();
  expect(await errorOf(TCPServer.listen({ port }))).toMatchObject({ code: 'EADDRINUSE', syscall: 'listen', port });
  await server.close();
  expect(await errorOf(TCPSocket.connect({ port }))).toMatchObject({
    code: 'ECONNREFUSED',
    errno: -constants.errno.ECONNREFUSED,
    syscall: 'connect',
    address: '127.0.0.1',
    port,
  });
  expect(await errorOf(UNIXSocket.connect(file()))).toMatchObject({ code: 'ENOENT', syscall: 'connect' });
  expect(countDescriptors()).toBe(before - 1);
});

test('bad arguments are refused at the call', () => {
  expect(() => TCPSocket.connect({ port: 70_000 })).toThrow(/port .* from 1 to 65535/);
  expect(() => TCPServer.listen({ prot: 1 } as never)).toThrow(/no option "prot"/);
  expect(() => UNIXServer.listen(file() + 'x'.repeat(200))).toThrow(/shorter/);
  expect(() => IO.select({})).toThrow(/at least one/);
  expect(() => new (IO as unknown as new () => IO)()).toThrow(/no public constructor/);
});

test.skipIf(process.platform === 'darwin')('reusePort lets two servers have one port', async () => {
  const first = await TCPServer.listen({ reusePort: true });
  const second = await TCPServer.listen({ port: first.port, reusePort: true });
  const client = await TCPSocket.connect({ port: first.port });
  const { read } = await IO.select({ read: [first, second] });
  expect(read).toHaveLength(1);
  await closeAll(await read[0].accept(), client, first, second);
});

test('a reset is an error, and the bytes before it are kept', async () => {
  const server = await TCPServer.listen();
  const client = connect(server.port, '127.0.0.1');
  const [accepted] = await Promise.all([server.accept(), once(client, 'connect')]);
  client.write('one\ntwo');
  expect(await accepted.gets()).toBe('one\n');
  client.resetAndDestroy();
  expect(await errorOf(accepted.gets())).toMatchObject({ code: 'ECONNRESET', syscall: 'read' });
  expect(String(await accepted.readPartial(10))).toBe('two');
  await closeAll(server, accepted);
});

test('a UNIX server takes connections, and removes its file when closed', async () => {
  const path = file();
  const server = await UNIXServer.listen(path);
  expect(await errorOf(UNIXServer.listen(path))).toMatchObject({ code: 'EADDRINUSE' });
  const client = await UNIXSocket.connect(path);
  const accepted = await server.accept();
  await client.write('hello\n');
  expect([await accepted.gets(), server.path, accepted instanceof UNIXSocket]).toEqual(['hello\n', path, true]);
  await closeAll(server, client, accepted);
  expect(existsSync(path)).toBe(false);
});

test('a connect to a full backlog waits for room on Linux, and is refused elsewhere', async () => {
  const path = file();
  const server = await UNIXServer.listen(path, { backlog: 1 });
  const clients: IO[] = [];
  const before = countDescriptors();
  const filler = Thread.spawn(function* () {
    try {
      for (;;) clients.push(yield* UNIXSocket.connect(path));
    } catch (error) {
      return error;
    }
  });
  if (process.platform === 'linux') await parked(filler);
  else expect(await filler.value()).toMatchObject({ code: 'ECONNREFUSED' });
  filler.kill();
  await filler.join();
  expect(clients).not.toEqual([]);
  expect(countDescriptors()).toBe(before + clients.length);
  const late = Thread.spawn(() => UNIXSocket.connect(path));
  if (process.platform === 'linux') await parked(late);
  await closeAll(await server.accept(), await late.value(), ...clients, server);
});

test('a call that a signal interrupts is made again', async () => {
  const [reader, writer] = await tcpPair();
  await writer.write('warm');
  await reader.read(4);
  const interrupted = () => ((lastFailure.errno = constants.errno.EINTR), -1);
  const spies = (['send', 'recv'] as const).map((name) => vi.spyOn(libc, name).mockImplementationOnce(interrupted));
  await writer.write('again');
  expect(String(await reader.read(5))).toBe('again');
  expect(spies.map((spy) => spy.mock.results[0].value)).toEqual([-1, -1]);
  vi.restoreAllMocks();
  await closeAll(reader, writer);
});

test('every descriptor is close-on-exec', async () => {
  const server = await TCPServer.listen();
  const all = [server, ...IO.pipe(), ...UNIXSocket.pair(), ...(await tcpPair()), await IO.open(file(''))];
  const F_GETFD = 1;
  expect(all.map(({ fd }) => libc.fcntl(fd, F_GETFD, 'int', 0))).toEqual(all.map(() => 1));
  await closeAll(...all);
});

test('running out of descriptors is an error that the program recovers from', async () => {
  const source = `
    import { IO, TCPServer, TCPSocket } from 'manycore/io';
    import { closeSync, openSync } from 'node:fs';
    const server = await TCPServer.listen();
    const client = await TCPSocket.connect({ port: server.port });
    const hoard = [];
    try { for (;;) hoard.push(openSync('/dev/null')); } catch {}
    const codes = [];
    for (const call of [() => server.accept(), () => IO.pipe(), () => IO.open('/dev/null'), () => TCPSocket.connect({ port: server.port })]) {
      try { await call(); } catch (error) { codes.push(error.code); }
    }
    hoard.forEach(closeSync);
    await TCPSocket.connect({ port: server.port });
    console.log(codes.join(), (await server.accept()).closed, client.closed);`;
  const { stdout, stderr } = await withFiles({ 'main.mjs': source }, (cwd) =>
    runCommand('sh', ['-c', 'ulimit -n 128 && exec "$0" main.mjs', process.execPath], { cwd }),
  );
  expect(stdout + stderr).toBe('EMFILE,EMFILE,EMFILE,EMFILE false false\n');
});

test("a failed call's errno is kept, whatever else overwrites the C library's", () => {
  expect(libc.close(-1)).toBe(-1);
  koffi.errno(constants.errno.EAGAIN);
  libc.getpagesize();
  expect(errno()).toBe(constants.errno.EBADF);
});
