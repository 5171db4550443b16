// What pipes and sockets do, whichever backend the reactor has.
import { run, sleep, Thread, timeout, TimeoutError } from 'manycore';
import { EOFError, IO, IOError, UNIXSocket } from 'manycore/io';
import { afterEach, beforeEach, describe, expect, test } from 'vitest';
import { closeAll, errorOf, FLOOD, parked, pattern, tcpPair } from './support.js';

const kinds: [string, () => [IO, IO] | Promise<[IO, IO]>][] = [
  ['a pipe', () => IO.pipe()],
  ['a UNIX socket', () => UNIXSocket.pair()],
  ['a TCP socket', tcpPair],
];

export function streamSuite(): void {
  describe.each(kinds)('%s', (_, make) => {
    let reader: IO;
    let writer: IO;
    beforeEach(async () => void ([reader, writer] = await make()));
    afterEach(() => closeAll(reader, writer));

    test('read waits for all its bytes, gives fewer at the end, and then null', async () => {
      const thread = Thread.spawn(function* () {
        return [yield* reader.read(4), yield* reader.read(4), yield* reader.read(4)].map((bytes) => bytes?.toString());
      });
      await writer.write('ab');
      await parked(thread);
      await writer.write('cdef');
      await writer.closeWrite();
      expect(await thread.value()).toEqual(['abcd', 'ef', undefined]);
      expect([await reader.read(), await reader.read(0), await reader.readPartial(0)]).toEqual(
        Array(3).fill(Buffer.alloc(0)),
      );
      expect([await reader.readPartial(1), await reader.gets(), await reader.readText()]).toEqual([null, null, '']);
      expect(await errorOf(reader.readLine())).toBeInstanceOf(EOFError);
    });

    test('readPartial gives buffered bytes first, without waiting', async () => {
      await writer.write('line\nrest');
      expect(await reader.gets()).toBe('line\n');
      expect(String(await reader.readPartial(2))).toBe('re');
      expect(String(await reader.readPartial(100))).toBe('st');
    });

    test('short writes go on, in call order, and a close finishes them', async () => {
      const big = pattern(FLOOD);
      void writer.write('é'.repeat(40_000));
      void writer.write(big);
      void writer.write('end');
      const closed = writer.close();
      const expected = Buffer.concat([Buffer.from('é'.repeat(40_000)), big, Buffer.from('end')]);
      expect((await reader.read()).equals(expected)).toBe(true);
      await closed;
    });

    test('closeWrite comes after earlier writes, and bars later ones', async () => {
      const written = writer.write(pattern(FLOOD)).then();
      void writer.closeWrite();
      expect(await errorOf(writer.write('late'))).toBeInstanceOf(IOError);
      expect((await reader.read()).length).toBe(FLOOD);
      expect(await written).toBe(FLOOD);
    });

    test('several waiters are served in order, even by one event', async () => {
      const threads = Array.from({ length: 5 }, () => Thread.spawn(() => reader.read(1)));
      await parked(...threads);
      await writer.write('ab');
      await threads[1].join();
      await writer.write('cde');
      expect((await Promise.all(threads.map((thread) => thread.value()))).join('')).toBe('abcde');
    });

    test('an end that comes with the last bytes is not missed', async () => {
      const thread = Thread.spawn(function* () {
        return [String(yield* reader.readPartial(100)), yield* reader.readPartial(100)];
      });
      await parked(thread);
      void writer.write('last');
      void writer.close();
      expect(await thread.value()).toEqual(['last', null]);
    });

    test('a timed-out read keeps its bytes', async () => {
      await writer.write('par');
      expect(await errorOf(timeout(5, reader.read(10)))).toBeInstanceOf(TimeoutError);
      expect(await errorOf(timeout(5, reader.gets()))).toBeInstanceOf(TimeoutError);
      await writer.write('tial\n');
      expect(await reader.gets()).toBe('partial\n');
    });

    test('a writer that waits hears that the reader has gone', async () => {
      const failure = errorOf(writer.write(pattern(FLOOD)));
      await reader.close();
      expect(await failure).toMatchObject({ code: expect.stringMatching(/EPIPE|ECONNRESET/), syscall: 'write' });
      expect(await errorOf(writer.write('x'))).toMatchObject({ code: 'EPIPE', errno: -32 });
    });

    test('select and waitReadable wait for input, and take none', async () => {
      const [idle, idleWriter] = IO.pipe();
      const selecting = Thread.spawn(() => IO.select({ read: [idle, reader] }));
      const waiting = Thread.spawn(() => reader.waitReadable());
      await parked(selecting, waiting);
      await writer.write('a\nb');
      expect(await selecting.value()).toEqual({ read: [reader], write: [] });
      await waiting.join();
      expect(await reader.gets()).toBe('a\n');
      const { read, write } = await IO.select({ read: [idle, reader], write: [writer] });
      expect([read.length, read[0] === reader, write[0] === writer]).toEqual([1, true, true]);
      await closeAll(idle, idleWriter);
    });

    test('a busy connection starves neither other threads nor timers', async () => {
      const chunk = pattern(1024);
      const busy = [
        Thread.spawn(function* () {
          for (;;) yield* writer.write(chunk);
        }),
        Thread.spawn(async () => {
          for (;;) await reader.readPartial(1);
        }),
      ];
      const [one, other] = UNIXSocket.pair();
      const echo = run(function* () {
        for (let line; (line = yield* other.gets()) !== null;) yield* other.write(line);
      });
      for (let round = 0; round < 5; round++) {
        await sleep(1);
        await one.write(`${round}\n`);
        expect(await one.gets()).toBe(`${round}\n`);
      }
      for (const thread of busy) thread.kill();
      await Promise.all([...busy.map((thread) => thread.join()), one.close(), echo]);
      await other.close();
    });
  });
}
