import { IO, IOBuffer, TCPServer, TCPSocket, UNIXServer, UNIXSocket, withIoScheduler } from 'manycore/io';
import { closeSync, constants, openSync, readSync, writeSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { execFileSync } from 'node:child_process';
import { expect } from 'vitest';
import { waitContract, type WaitFixture } from '../contract/wait-contract.js';
import { closeAll, scratchFiles } from './support.js';

const file = scratchFiles();

/** Part of the input is there from the start, so a cancelled call has bytes to keep. */
function reading<T>(name: string, call: (io: IO) => ReturnType<WaitFixture<T>['wait']>, expected: T, early = 'ab') {
  waitContract(name, async () => {
    const [reader, writer] = IO.pipe();
    await writer.write(early);
    return {
      wait: () => call(reader),
      expected,
      release: () => writer.write('abc\n'.slice(early.length)),
      async verify() {
        await writer.close();
        expect(await reader.readText()).toBe(/waitReadable|select/.test(name) ? 'abc\n' : '');
        await reader.close();
      },
    };
  });
}

const bytes = Buffer.from('abc\n');
reading('IO.read(n)', (io) => io.read(4), bytes);
reading('IO.readPartial', (io) => io.readPartial(9), bytes, '');
reading('IO.gets', (io) => io.gets(), 'abc\n');
reading('IO.readLine', (io) => io.readLine(), 'abc\n');
reading("IO.lines' iterator", (io) => io.lines().next(), { done: false, value: 'abc\n' });
reading('IOBuffer.read', (io) => new IOBuffer(4).read(io, 4), 4);
reading('IO.waitReadable', (io) => io.waitReadable(), undefined, '');
reading('IO.select', (io) => IO.select({ read: [io] }), { read: [expect.any(IO)], write: [] }, '');
reading('a hooked read', (io) => withIoScheduler({ read: (_io, _b, _n, next) => next() }, io.gets()), 'abc\n');

for (const [name, expected] of [
  ['read', bytes],
  ['readText', 'abc\n'],
] as const) {
  waitContract<Buffer | string>(
    `IO.${name}()`,
    async () => {
      const [reader, writer] = IO.pipe();
      await writer.write(bytes);
      return { wait: () => reader[name](), expected, release: () => writer.close(), verify: () => reader.close() };
    },
    { queues: false },
  );
}

function drain(fd: number): string {
  const chunk = Buffer.alloc(1 << 20);
  try {
    return chunk.toString('latin1', 0, readSync(fd, chunk)).replaceAll('\0', '');
  } catch {
    return '';
  }
}

/** The pipe is full, so a small write is all or nothing. */
function writing<T>(name: string, call: (io: IO) => ReturnType<WaitFixture<T>['wait']>, expected: T, sent: string) {
  const setUp = () => {
    const [reader, writer] = IO.pipe();
    let received = '';
    expect(() => {
      for (;;) writeSync(writer.fd, Buffer.alloc(4096));
    }).toThrow(/EAGAIN/);
    return {
      wait: () => call(writer),
      expected,
      release: () => void (received += drain(reader.fd)),
      async verify() {
        expect(received + drain(reader.fd)).toBe(sent);
        await closeAll(reader, writer);
      },
    };
  };
  waitContract(name, setUp, { queues: false });
}

writing('IO.write', (io) => io.write('once'), 4, 'once');
writing('IOBuffer.write', (io) => IOBuffer.for('once').write(io, 4), 4, 'once');
writing('IO.waitWritable', (io) => io.waitWritable(), undefined, '');

waitContract('TCPServer.accept', async () => {
  const server = await TCPServer.listen();
  let client: IO;
  return {
    wait: () => server.accept(),
    expected: expect.any(TCPSocket),
    release: async () => (client = await TCPSocket.connect({ port: server.port })),
    verify: () => closeAll(server, client),
  };
});

waitContract('UNIXServer.accept', async () => {
  const server = await UNIXServer.listen(file());
  let client: IO;
  return {
    wait: () => server.accept(),
    expected: expect.any(UNIXSocket),
    release: async () => (client = await UNIXSocket.connect(server.path)),
    verify: () => closeAll(server, client),
  };
});

waitContract(
  'IO.open',
  () => {
    const path = file();
    execFileSync('mkfifo', [path]);
    let reader: IO;
    return {
      wait: () => IO.open(path, 'w'),
      expected: expect.any(IO),
      release: () => (reader = IO.forFd(openSync(path, constants.O_RDONLY | constants.O_NONBLOCK))),
      verify: () => reader.close(),
    };
  },
  { queues: false },
);

// Only Linux makes a connect wait for a full backlog; the others refuse it.
if (process.platform === 'linux') {
  const setUp = async () => {
    const server = await UNIXServer.listen(file(), { backlog: 0 });
    const first = await UNIXSocket.connect(server.path);
    return {
      wait: () => UNIXSocket.connect(server.path),
      expected: expect.any(UNIXSocket),
      release: async () => (await server.accept()).close(),
      verify: () => closeAll(server, first),
    };
  };
  waitContract('UNIXSocket.connect', setUp, { queues: false });

  // TCP drops the handshake instead, and tries again only a second later: `release` makes room but wakes nobody.
  const setUpTcp = async () => {
    const server = await TCPServer.listen({ backlog: 0 });
    const first = await TCPSocket.connect({ port: server.port });
    await IO.select({ read: [server] });
    return {
      wait: () => TCPSocket.connect({ port: server.port }),
      expected: expect.any(TCPSocket),
      release: async () => (await server.accept()).close(),
      verify: () => closeAll(server, first),
    };
  };
  waitContract('TCPSocket.connect', setUpTcp, { queues: false });
}

/** File calls wait because every thread of libuv's pool is kept in an open of a FIFO. */
function onFile<T>(name: string, call: (io: IO) => ReturnType<WaitFixture<T>['wait']>, expected: T, rest: string) {
  const fifo = file();
  execFileSync('mkfifo', [fifo]);
  const setUp = async () => {
    const io = await IO.open(file('abc\ndef'), 'r+');
    const stalled = Array.from({ length: Number(process.env.UV_THREADPOOL_SIZE ?? 4) }, () => open(fifo, 'r'));
    let writer: number;
    return {
      wait: () => call(io),
      expected,
      release: () => (writer = openSync(fifo, 'r+')),
      async verify() {
        expect(await io.readText()).toBe(rest);
        await closeAll(io, ...(await Promise.all(stalled)));
        closeSync(writer);
      },
    };
  };
  waitContract(name, setUp, { queues: false });
}

onFile('IO.gets on a file', (io) => io.gets(), 'abc\n', 'def');
onFile('IO.pread', (io) => io.pread(4, 0), bytes, 'abc\ndef');
onFile('IOBuffer.pread', (io) => new IOBuffer(2).pread(io, 1, 2), 2, 'abc\ndef');
onFile('IO.pwrite', (io) => io.pwrite('X', 1), 1, 'aXc\ndef');
