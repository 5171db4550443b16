import { move, Port, Ractor, Thread, timeout, TimeoutError } from 'manycore';
import { IO, IOError, TCPServer, UNIXSocket } from 'manycore/io';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { describe, expect, test } from 'vitest';
import {
  closeAll,
  countDescriptors,
  errorOf,
  FLOOD,
  outputOf,
  parked,
  pattern,
  until,
  watchNumber,
} from './support.js';

const INTERRUPTED = 'stream closed in another thread';

/** A Ractor on a given worker with `count` threads blocked in a read. Its value is their errors. */
async function blockedReaders(worker: number, io: IO, count: number, stall?: Int32Array) {
  const ready = new Port<null>();
  const ractor = Ractor.with({ worker }).spawn(
    function* (io: IO, count: number, ready: Port<null>, stall?: Int32Array) {
      const readers = Array.from({ length: count }, () =>
        Thread.spawn(function* () {
          try {
            return String(yield* io.read(1));
          } catch (error) {
            return (error as Error).message;
          }
        }),
      );
      while (readers.some((thread) => thread.status !== 'waiting')) yield* Thread.pass();
      ready.send(null);
      if (stall) Atomics.wait(stall, 0, 0);
      const outcomes: string[] = [];
      for (const thread of readers) outcomes.push(yield* thread.value());
      return outcomes;
    },
    io,
    count,
    ready,
    stall,
  );
  await ready.receive();
  return ractor;
}

const stallWord = () => new Int32Array(new SharedArrayBuffer(4));
const unstall = (word: Int32Array) => (Atomics.store(word, 0, 1), Atomics.notify(word, 0));

describe('on one worker', () => {
  test('every kind of waiter is interrupted, and has left when the close returns', async () => {
    const [io, peer] = UNIXSocket.pair();
    const server = await TCPServer.listen();
    const calls = [
      () => io.read(1),
      () => io.gets(),
      () => io.write(pattern(FLOOD)),
      () => io.write('queued'),
      () => io.waitReadable(),
      () => io.waitWritable(),
      () => IO.select({ read: [io] }),
      () => server.accept(),
    ];
    const errors: unknown[] = [];
    const threads = calls.map((call) =>
      Thread.spawn(function* () {
        try {
          yield* call();
        } catch (error) {
          errors.push(error);
        }
      }),
    );
    await parked(...threads);
    const isReleased = watchNumber(io.fd);
    await closeAll(io, server);
    expect(errors).toEqual(calls.map(() => new IOError(INTERRUPTED)));
    expect(isReleased()).toBe(true);
    await closeAll(io, peer);
  });

  test('cancelling a close drops the writes that it was finishing, and still closes', async () => {
    const [reader, writer] = IO.pipe();
    void writer.write(pattern(FLOOD));
    void writer.write('never');
    expect(await errorOf(timeout(5, writer.close()))).toBeInstanceOf(TimeoutError);
    expect((await reader.read()).length).toBeLessThan(FLOOD);
    await reader.close();
  });

  test('using closes it', async () => {
    const [reader, writer] = IO.pipe();
    writer[Symbol.dispose]();
    await reader[Symbol.asyncDispose]();
    expect([reader.closed, writer.closed]).toEqual([true, true]);
  });

  test('a reader never gets the bytes of the socket that takes over its number, which gets its own events', async () => {
    for (let round = 0; round < 200; round++) {
      const [old, oldPeer] = UNIXSocket.pair();
      const reader = Thread.spawn(() => errorOf(old.read(3)));
      await parked(reader);
      const { fd } = old;
      await old.close();
      const [fresh, freshPeer] = UNIXSocket.pair();
      expect(fresh.fd).toBe(fd);
      const freshRead = fresh.read(3).then(String);
      await freshPeer.write('new');
      expect(await errorOf(old.read(3))).toEqual(new IOError('closed stream'));
      expect([await reader.value(), await freshRead]).toEqual([new IOError(INTERRUPTED), 'new']);
      await closeAll(oldPeer, fresh, freshPeer);
    }
  });
});

describe('across workers', () => {
  test('readers on every worker are interrupted', async () => {
    const [io, peer] = UNIXSocket.pair();
    const ractors = [await blockedReaders(0, io, 50), await blockedReaders(1, io, 50)];
    await io.close();
    expect(await peer.read(1)).toBeNull();
    for (const ractor of ractors) expect(await ractor.value()).toEqual(Array(50).fill(INTERRUPTED));
    await peer.close();
  });

  test('two closers both wait for the last user, and the number stays until it has left', async () => {
    const [io, peer] = UNIXSocket.pair();
    const [stall, isReleased] = [stallWord(), watchNumber(io.fd)];
    const reader = await blockedReaders(0, io, 1, stall);
    const remote = Ractor.with({ worker: 1 }).spawn((io: IO) => io.close(), io);
    await until(() => io.closed);
    const local = Thread.spawn(() => io.close());
    await parked(local);
    for (let turn = 0; turn < 50; turn++) await nextTurn();
    expect([isReleased(), local.status, remote.status === 'done']).toEqual([false, 'waiting', false]);
    unstall(stall);
    await Promise.race([local.join(), remote.join()]);
    expect(isReleased()).toBe(true);
    await Promise.all([local.join(), remote.join(), peer.close()]);
    expect(await reader.value()).toEqual([INTERRUPTED]);
  });

  test('the close finishes although the closer is killed', async () => {
    const [io, peer] = UNIXSocket.pair();
    const stall = stallWord();
    const reader = await blockedReaders(0, io, 1, stall);
    const closer = Thread.spawn(() => io.close());
    await parked(closer);
    closer.kill();
    await closer.join();
    unstall(stall);
    expect([await peer.read(1), await reader.value()]).toEqual([null, [INTERRUPTED]]);
    await peer.close();
  });

  test('a busy worker that only holds it does not delay the close', async () => {
    const [io, peer] = UNIXSocket.pair();
    const stall = stallWord();
    const holder = await blockedReaders(0, io, 0, stall);
    await io.close();
    unstall(stall);
    expect([await peer.read(1), await holder.value()]).toEqual([null, []]);
    await peer.close();
  });

  test("the close finishes when a user's worker dies", async () => {
    const source = `
      const [io, peer] = UNIXSocket.pair();
      const ready = new Port();
      const doomed = Ractor.with({ dedicated: true }).spawn(function* (io, ready) {
        Thread.spawn(() => io.read(1));
        yield* Thread.pass();
        ready.send(null);
        for (;;);
      }, io, ready);
      await ready.receive();
      const closed = io.close();
      doomed.kill();
      await closed;
      console.log(await peer.read(1));`;
    expect(await outputOf(source)).toBe('null');
  });

  test('a worker that is terminated in the midst of I/O takes only its descriptors with it', async () => {
    const source = `
      const { liveWorkers } = await import('#runtime/memory/nodes');
      const { terminateWorker } = await import('#runtime/workers/supervisor');
      const counts = new Set();
      for (let round = 0; round < 5; round++) {
        const busy = new Port();
        Ractor.with({ dedicated: true }).spawn(function* (busy) {
          const [one, other] = UNIXSocket.pair();
          Thread.spawn(function* () { for (;;) yield* other.write(yield* other.read(1)); });
          for (let trips = 0; ; trips++) {
            yield* one.write('x');
            yield* one.read(1);
            if (trips === 50) busy.send(null);
          }
        }, busy).join().catch(() => {});
        await busy.receive();
        await Promise.all(liveWorkers().map(terminateWorker));
        counts.add(fs.readdirSync('/dev/fd').length);
      }
      console.log(counts.size);`;
    expect(await outputOf(source)).toBe('1');
  });

  test('closes that race with reads, moves and reuse never cross streams, and leak nothing', async () => {
    const outcomes = new Port<string>();
    function* serve(role: 'read' | 'close', outcomes: Port<string>) {
      for (let round = 0, io; (io = yield* Ractor.receive<IO | null>()) !== null; round++) {
        for (let turn = 0; turn < round % 4; turn++) yield* Thread.pass();
        try {
          outcomes.send(String(yield* role === 'read' ? io.readPartial(100) : io.close()));
        } catch (error) {
          outcomes.send((error as Error).name);
        }
      }
    }
    const [closer, sharer, mover] = (['close', 'read', 'read'] as const).map((role, index) =>
      Ractor.with<IO | null>({ worker: index % 2 }).spawn(serve, role, outcomes),
    );
    let before = 0;
    for (let round = 0; round < 500; round++) {
      if (round === 50) before = countDescriptors();
      const [old, oldPeer] = UNIXSocket.pair();
      sharer.send(old);
      closer.send(old);
      mover.send(move(old));
      // The peer sees the end the moment that the number is free.
      await oldPeer.read();
      const [fresh, freshPeer] = UNIXSocket.pair();
      const freshRead = fresh.read(3).then(String);
      await freshPeer.write('new');
      const seen = [await outcomes.receive(), await outcomes.receive(), await outcomes.receive()];
      expect([...seen.sort(), await freshRead]).toEqual(['IOError', 'IOError', 'undefined', 'new']);
      await closeAll(oldPeer, fresh, freshPeer);
    }
    for (const ractor of [closer, sharer, mover]) ractor.send(null);
    await Promise.all([closer, sharer, mover].map((ractor) => ractor.join()));
    expect(countDescriptors()).toBeLessThanOrEqual(before + 2);
  });
});
