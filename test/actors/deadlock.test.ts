import { Actors, callback, DeadlockError, Thread } from 'manycore';
import { describe, expect, test } from 'vitest';
import { failureOf, useRuntime } from '../support/workers.js';
import { fixture, makeGate, makeRooms } from './support.js';

useRuntime();

describe('a chain of calls that comes back', () => {
  test.each(['relay', 'relayInThread'])(
    'gets DeadlockError with the chain, by %s, and the actors live on',
    async (method) => {
      const { rooms } = makeRooms();
      const [a, b, c] = ['a', 'b', 'c'].map((key) => rooms.get(key));
      await a.add(1);
      const error = await failureOf(a[method]([b, c, a]));
      expect(error).toBeInstanceOf(DeadlockError);
      expect(error.message.match(/Room\(.\)(?=\.)/g)).toEqual(['Room(a)', 'Room(b)', 'Room(c)', 'Room(a)']);
      expect(await a[method]([b, c])).toBe('c');
      expect(await a.all()).toEqual([1]);
    },
  );

  test('of two calls that cross, one fails and the other ends', async () => {
    const { rooms } = makeRooms();
    const [a, b] = [rooms.get('a'), rooms.get('b')];
    const gate = makeGate();
    const calls = Promise.allSettled([a.meet(gate.ask, b), b.meet(gate.ask, a)]);
    for (const open of [await gate.reached(), await gate.reached()]) open();
    expect((await calls).map(({ reason }) => reason?.name ?? 'done').toSorted()).toEqual(['DeadlockError', 'done']);
  });

  test('is found through a pool, a callback, a Ractor, a stream, Promise.all and catch', async () => {
    const room = makeRooms().rooms.get('a');

    expect(await failureOf(room.run('throughPool', room))).toBeInstanceOf(DeadlockError);
    expect(
      await failureOf(
        room.run(
          'throughCallback',
          callback(() => room.add(1)),
        ),
      ),
    ).toBeInstanceOf(DeadlockError);
    expect((await failureOf(room.run('throughRactor', room))).cause).toBeInstanceOf(DeadlockError);
    expect(await failureOf(room.run('readsOwnRows', room))).toBeInstanceOf(DeadlockError);
    expect(await failureOf(room.run('awaitsAll', room))).toBeInstanceOf(DeadlockError);
    expect(await failureOf(room.run('wrapped', room))).toBeInstanceOf(DeadlockError);
    expect(await room.run('awaitsCatch', room)).toBeInstanceOf(DeadlockError);
    expect(await room.all()).toEqual([]);
  });

  test.each([false, true])('an actor cannot wait for its own stop or close (interleave: %s)', async (interleave) => {
    const { rooms } = makeRooms({ interleave });
    expect(await failureOf(rooms.get('a').run('stopsItself', rooms, 'a'))).toBeInstanceOf(DeadlockError);
    expect((await failureOf(rooms.get('a').run('closesAll', rooms))).message).toMatch(/inside detached/);
    expect(await rooms.get('a').add(1)).toBe(1);
  });

  test('is found through a close() by another', async () => {
    const { rooms } = makeRooms();
    expect(
      await failureOf(
        rooms.get('a').run(
          'throughCallback',
          callback(() => rooms.close()),
        ),
      ),
    ).toBeInstanceOf(DeadlockError);
  });

  test('is found from onStart and onStop', async () => {
    const self = callback((key) => actors.get(key).ping());
    await using actors = new Actors(
      class {
        constructor(key, self) {
          Object.assign(this, { key, self });
        }
        async onStart() {
          if (this.key === 'start') await this.self(this.key);
        }
        async onStop() {
          await this.self(this.key);
        }
        ping() {}
      },
      { args: [self] },
    );
    expect(await failureOf(actors.get('start').ping())).toBeInstanceOf(DeadlockError);
    await actors.get('stop').ping();
    expect(await failureOf(actors.stop('stop'))).toBeInstanceOf(DeadlockError);
  });
});

test('a call back that nobody waits for is no deadlock', async () => {
  const room = makeRooms().rooms.get('a');
  await room.run('leftAlone', room);
  expect(await room.all()).toEqual(['bare', 'caught']);
});

describe('a stream that waits for its reader', () => {
  async function readAndCall(room) {
    for await (const row of room.rows(Infinity)) await room.add(row);
  }

  test.concurrent.for([
    ['a thread', (room) => Thread.spawn(readAndCall, room).value()],
    ['the main program', readAndCall],
  ])('gives DeadlockError to %s, which reads it and waits for the same actor', async ([, read], { expect }) => {
    await using rooms = new Actors(fixture('Room'));
    const error = await failureOf(read(rooms.get('a')));
    expect(error.message).toMatch(
      /waits for the reader of its stream, rows\(\)\n {2}waits for a call to Room\(a\).add/,
    );
    expect(await rooms.get('a').add(1)).toBe(1);
  });

  test.concurrent('is as late as a call that is wrapped by hand', async ({ expect }) => {
    await using rooms = new Actors(fixture('Room'));
    expect(await failureOf(rooms.get('a').run('wrappedByHand', rooms.get('a')))).toBeInstanceOf(DeadlockError);
  });

  test.concurrent('is ended by close()', async ({ expect }) => {
    const rooms = new Actors(fixture('Room'));
    const rows = rooms.get('a').rows(Infinity);
    await rows.next();
    await rooms.close();
    const readOn = async () => {
      while (!(await rows.next()).done);
    };
    expect((await failureOf(readOn())).message).toMatch(/closed while the stream of rows\(\) stood still/);
  });
});
