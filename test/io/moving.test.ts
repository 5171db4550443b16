import { table } from '#io/descriptors/own-row';
import { HANDOVERS_BEGUN, HANDOVERS_DONE, SLOTS_USED } from '#io/descriptors/table';
import iconv from 'iconv-lite';
import { blocking, makeShareable, move, MovedError, Port, Ractor, Thread } from 'manycore';
import { EOFError, IO, TCPServer, TCPSocket, UNIXSocket } from 'manycore/io';
import { dump } from 'manycore/inspect';
import { readFileSync } from 'node:fs';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { closeAll, errorOf, FLOOD, outputOf, parked, pattern, scratchFiles, tcpPair } from './support.js';

type Internals = { channel: { isCalling: boolean; descriptor: { slot: number } } };

const file = scratchFiles();
const restOf = (io: IO) => Ractor.spawn((io: IO) => io.readText(), io).value();

describe('in a message', () => {
  test('a move takes the buffered bytes, and leaves a handle that throws', async () => {
    const [socket, client] = await tcpPair();
    await client.write('first\nbuffered ');
    await socket.gets();
    const rest = restOf(move(socket));
    await client.write('later');
    await client.closeWrite();
    expect(await rest).toBe('buffered later');
    for (const use of [() => socket.gets(), () => socket.close(), () => socket.fd, () => new Port().send(socket)]) {
      expect(use).toThrow(MovedError);
    }
    socket[Symbol.dispose]();
    expect(await client.read(1)).toBeNull();
    await client.close();
  });

  test('sharing leaves the buffered bytes, and a close is for all', async () => {
    const [reader, writer] = IO.pipe();
    await writer.write('first\nmine');
    await reader.gets();
    await writer.write('yours');
    const taken = Ractor.spawn(async (io: IO) => [String(await io.read(5)), await io.close()][0], reader).value();
    expect([await taken, reader.closed]).toEqual(['yours', true]);
    await writer.close();
  });

  test.each(['moved', 'shared'])('a %s file goes on from its last line, in its encoding', async (how) => {
    const io = await IO.open(file(iconv.encode('één\r\ntwee\r\n', 'utf-16be', { addBOM: true })), 'rt');
    await io.gets();
    expect(await restOf(how === 'moved' ? move(io) : io)).toBe('twee\n');
    if (how === 'shared') await io.close();
  });

  test.each(['moved', 'shared'])(
    'a long file that is %s while it is read ahead goes on at the right byte',
    async (how) => {
      const content = pattern(3_000_000);
      const io = await IO.open(file(content));
      let taken = 0;
      while (!(io as unknown as Internals).channel.isCalling) taken += (await io.read(50_000))!.length;
      const rest = await Ractor.spawn((io: IO) => io.read(), how === 'moved' ? move(io) : io).value();
      expect(rest.equals(content.subarray(taken))).toBe(true);
      if (how === 'shared') await io.close();
    },
  );

  test('a reader left behind gets MovedError, and a file read under way loses nothing', async () => {
    const [reader, writer] = IO.pipe();
    const thread = Thread.spawn(() => errorOf(reader.gets()));
    await parked(thread);
    const rest = restOf(move(reader));
    expect(await thread.value()).toBeInstanceOf(MovedError);
    void writer.write('all');
    await writer.close();
    const io = await IO.open(file('whole\n'));
    const left = errorOf(io.gets().then());
    expect([await restOf(move(io)), await rest, await left]).toEqual(['whole\n', 'all', expect.any(MovedError)]);
  });

  test("writes that are under way finish before the receiver's, also where the counter wraps", async () => {
    const path = file();
    const [reader, piped] = IO.pipe();
    const big = pattern(FLOOD);
    for (const writer of [piped, await IO.open(path, 'w')]) {
      const base = table.slotBase((writer as unknown as Internals).channel.descriptor.slot);
      table.words[base + HANDOVERS_BEGUN] = table.words[base + HANDOVERS_DONE] = 2 ** 31 - 1;
      void writer.write(big);
      void writer.write('sender ');
      const ractor = Ractor.spawn((io: IO) => (void io.write('receiver'), io.close()), move(writer));
      const got = writer === piped ? await reader.read() : await ractor.join().then(() => readFileSync(path));
      expect(got.equals(Buffer.concat([big, Buffer.from('sender receiver')]))).toBe(true);
    }
    await reader.close();
  });

  test('servers, sockets and errors keep their class, and a Ractor has one handle', async () => {
    const server = await TCPServer.listen();
    const ractor = Ractor.spawn(function* (server: TCPServer) {
      const socket = yield* server.accept();
      yield* socket.gets();
      return { socket: move(socket), server, port: server.port };
    }, server);
    const client = await TCPSocket.connect({ port: server.port });
    await client.write('one\ntwo\n');
    const [first, second] = [await ractor.value(), await ractor.value()];
    expect([first.server === server, first.port, first.socket === second.socket]).toEqual([true, server.port, true]);
    await client.close();
    expect([first.socket instanceof TCPSocket, await first.socket.readText()]).toEqual([true, 'two\n']);
    const failed = Ractor.spawn((io: IO) => io.readLine(), first.socket);
    expect(((await errorOf(failed.join())) as Error).cause).toBeInstanceOf(EOFError);
    expect(() => makeShareable({ server })).toThrow(/IO|TCPServer/);
    await closeAll(server, first.socket);
    expect(await Ractor.spawn((io: IO) => io.closed, client).value()).toBe(true);
  });
});

test('blocking() refuses an IO, and says what to pass', async () => {
  const [reader, writer] = IO.pipe();
  expect(String(await errorOf(blocking((io: IO) => io.fd, reader)))).toMatch(/inside blocking.*io\.fd/);
  await writer.write('x');
  expect(String(await reader.read(1))).toBe('x');
  await closeAll(reader, writer);
});

test('dump() lists a descriptor while it is open', async () => {
  const path = file('');
  const listed = async () =>
    (await dump()).split('\n').flatMap((line) => (line.includes(path) ? JSON.parse(line) : []));
  const io = await IO.open(path, 'a');
  expect(await listed()).toMatchObject([{ type: 'descriptor', name: path, fd: io.fd, mode: 'a', closing: false }]);
  await io.close();
  expect(await listed()).toEqual([]);
});

describe('an IO that no live Ractor holds is closed', () => {
  test('when its Ractor returns, after the writes that it forgot', async () => {
    const [reader, writer] = IO.pipe();
    await Ractor.spawn((io: IO, size: number) => void io.write(Buffer.alloc(size)), move(writer), FLOOD).join();
    expect((await reader.read()).length).toBe(FLOOD);
    await reader.close();
  });

  test('when its Ractor is killed, but not while another holds it', async () => {
    const [io, peer] = UNIXSocket.pair();
    const holders = [0, 1].map((last) =>
      Ractor.spawn((io: IO) => Ractor.receive().then(() => io.write('alive')), last ? move(io) : io),
    );
    holders[0].kill();
    await holders[0].join();
    holders[1].send(null);
    expect(await peer.readText()).toBe('alive');
    await peer.close();
  });

  test('when it is in a message that is never read', async () => {
    const [io, peer] = UNIXSocket.pair();
    const ractor = Ractor.spawn(() => new Port().receive());
    ractor.send(move(io));
    ractor.kill();
    expect(await peer.read(1)).toBeNull();
    await peer.close();
  });

  test('when a handle that was sent is dropped', async () => {
    const source = `
      const peer = await (async () => {
        const [io, peer] = UNIXSocket.pair();
        await Ractor.spawn((io) => io.write('x'), io).join();
        return peer;
      })();
      const collector = setInterval(gc, 5);
      console.log(await peer.readText());
      clearInterval(collector);`;
    expect(await outputOf(source, { flags: ['--expose-gc'] })).toBe('x');
  });

  test('when its worker dies, and the main thread has never used manycore/io', async () => {
    const { stdout, stderr } = await runProgram(`
      import { Ractor } from 'manycore';
      import { once } from 'node:events';
      import { createServer } from 'node:net';
      const server = createServer().listen(0, '127.0.0.1');
      await once(server, 'listening');
      const ractor = Ractor.with({ dedicated: true }).spawn(async (port) => {
        const { TCPSocket } = await import('manycore/io');
        await (await TCPSocket.connect({ port })).write('x');
        for (;;);
      }, server.address().port);
      const [socket] = await once(server, 'connection');
      await once(socket, 'data');
      ractor.kill();
      await once(socket, 'close');
      server.close();
      console.log('closed');`);
    expect(stdout + stderr).toBe('closed\n');
  });

  test('and its slot is used again', async () => {
    const before = table.words[SLOTS_USED];
    for (let round = 0; round < 100; round++) {
      const [io, peer] = UNIXSocket.pair();
      Ractor.spawn((io: IO) => io.write('x'), move(io));
      await peer.read();
      await peer.close();
    }
    expect(table.words[SLOTS_USED]).toBeLessThan(before + 30);
  });
});

describe('the process', () => {
  test('ends with IOs open, and with daemons waiting on them', async () => {
    const source = `
      const server = await TCPServer.listen();
      const [reader, writer] = IO.pipe();
      Thread.with({ daemon: true }).spawn(function* () { try { yield* server.accept(); } finally { console.log('cleaned up'); } });
      Ractor.with({ daemon: true }).spawn((io) => io.read(), reader);
      UNIXSocket.pair()[0].toStream().resume().unref();
      await sleep(5);`;
    expect(await outputOf(source)).toBe('cleaned up');
  });

  test.each(['Thread', 'Ractor'])('lives while a %s waits for input', async (kind) => {
    const source = `
      const [reader, writer] = IO.pipe();
      ${kind}.spawn(function* (io) { console.log(yield* io.gets()); }, reader);
      setTimeout(() => writer.write('late\\n'), 300).unref();`;
    expect(await outputOf(source)).toBe('late');
  });

  test('lives until a forgotten write is done, and reports one that fails', async () => {
    const source = `
      const [reader, writer] = IO.pipe();
      await reader.close();
      writer.write('lost');
      console.log((await new Promise((resolve) => process.once('unhandledRejection', resolve))).code);
      IO.forFd(1).write('x'.repeat(2_000_000));`;
    expect((await outputOf(source)) === `EPIPE\n${'x'.repeat(2_000_000)}`).toBe(true);
  });
});
