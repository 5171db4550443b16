import { inspect } from 'node:util';
import { MessageChannel } from 'node:worker_threads';
import { Actors, blocking, callback, ClosedError, entry, move, Pool, PoolFullError, Port, Ractor } from 'manycore';
import { run, sleep, Thread, UnsendableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { collect, range } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { failureOf, occupy, useRuntime, warmUp } from '../support/workers.js';
import { Point, requestId } from './fixtures/room.mjs';
import { fixture, makeGate, makeRooms } from './support.js';

useRuntime();

describe('keys', () => {
  test('a proxy starts nothing, and the first call starts the actor with its key and arguments', async () => {
    const greeters = new Actors(
      class {
        constructor(key, greeting, point) {
          this.text = `${greeting}, ${key}, ${point}`;
        }
        greet() {
          return this.text;
        }
      },
      { args: ['hello', 7] },
    );
    const { greet } = greeters.get('you');
    expect(greeters.size).toBe(0);
    expect(await greet()).toBe('hello, you, 7');
    expect(greeters.size).toBe(1);
    await greeters.close();
  });

  test('any string is a key of its own', async () => {
    const { rooms } = makeRooms();
    const keys = ['', ' ', '__proto__', 'a.*.>', '\0', '\ud800', '\udc00', 'é', 'e\u0301', 'x'.repeat(200_000)];
    expect(await Promise.all(keys.map((key) => rooms.get(key).add(1)))).toEqual(keys.map(() => 1));
    expect(await Promise.all(keys.map((key) => rooms.get(key).relay([])))).toEqual(keys);
    expect(rooms.size).toBe(keys.length);
  });

  test('Ractors that race for the same keys get one activation of each, and their calls keep their order', async () => {
    const { rooms } = makeRooms();
    const body = async (rooms, sender) => {
      const calls = [];
      for (let n = 0; n < 20; n++) for (let key = 0; key < 50; key++) calls.push(rooms.get(`${key}`).add([sender, n]));
      await Promise.all(calls);
    };
    const racers = range(4).map((sender) => Ractor.with({ worker: sender % 2 }).spawn(body, rooms, sender));
    await Promise.all([body(rooms, 4), ...racers.map((racer) => racer.join())]);
    for (const key of range(50)) {
      const seen = await rooms.get(`${key}`).all();
      for (const sender of range(5)) expect(seen.filter(([s]) => s === sender).map(([, n]) => n)).toEqual(range(20));
    }
    expect(rooms.size).toBe(50);
  });

  test('keys that start together spread over the workers', async () => {
    const { rooms } = makeRooms();
    const places = await Promise.all(range(40).map((key) => rooms.get(`${key}`).where()));
    expect(places.filter(({ worker }) => worker === 0).length).toBeGreaterThan(10);
    expect(places.filter(({ worker }) => worker === 1).length).toBeGreaterThan(10);
  });

  test('a worker finds and starts actors while the main thread is held', async () => {
    await warmUp();
    const { rooms } = makeRooms();
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const caller = Ractor.spawn(
      async (rooms, flag) => {
        for (let key = 0; key < 10; key++) await rooms.get(`${key}`).add(1);
        Atomics.store(flag, 0, rooms.size);
        Atomics.notify(flag, 0);
      },
      rooms,
      flag,
    );
    Atomics.wait(flag, 0, 0, 60_000);
    expect(flag[0]).toBe(10);
    await caller.join();
  });

  test('a key that is new goes past a worker that is held', async () => {
    const { rooms } = makeRooms();
    const held = await occupy(0);
    expect((await rooms.get('a').where()).worker).toBe(1);
    await held.release();
  });

  test('a proxy works on a worker that started later, and after a trip through blocking()', async () => {
    const { rooms } = makeRooms();
    const room = await blocking((room) => room, rooms.get('a'));
    const late = Ractor.with({ dedicated: true });
    expect(await late.spawn((room) => room.add(1), room).value()).toBe(1);
    expect(await late.spawn((rooms) => rooms.size, rooms).value()).toBe(1);
    await rooms.close();
    expect(await failureOf(late.spawn((room) => room.add(1), room).value())).toHaveProperty('cause.code', 'ERR_CLOSED');
  });

  test('a call that nobody waits for outlasts its Ractor, and its dedicated worker waits for it', async () => {
    const room = makeRooms().rooms.get('a');
    const gate = makeGate();
    const held = room.hold(gate.ask);
    const open = await gate.reached();
    await Ractor.with({ dedicated: true })
      .spawn((room) => void room.add('left'), room)
      .join();
    // Long enough for that worker to run dry.
    await sleep(150);
    open();
    await held;
    expect(await room.all()).toEqual(['left']);
  });

  test('Actors outlive the worker that made them', async () => {
    const maker = Ractor.with({ dedicated: true });
    const rooms = await maker.spawn((Room) => new Actors(Room), fixture('Room')).value();
    expect(await rooms.get('a').add(1)).toBe(1);
    await rooms.close();
  });
});

describe('one call at a time', () => {
  test('also across an await', async () => {
    const room = makeRooms().rooms.get('a');
    const gate = makeGate();
    const calls = [room.hold(gate.ask), room.hold(gate.ask), room.add(1)];
    (await gate.reached())();
    (await gate.reached())();
    expect(await Promise.all(calls)).toEqual([0, 0, 1]);
  });

  test('interleave lifts that', async () => {
    const room = makeRooms({ interleave: true }).rooms.get('a');
    const gate = makeGate();
    const calls = [room.hold(gate.ask), room.hold(gate.ask)];
    for (const open of [await gate.reached(), await gate.reached()]) open();
    expect(await Promise.all(calls)).toEqual([0, 1]);
    expect(await room.relay([room, room])).toBe('a');
  });

  test.each([0, 2])('a call past a maxQueue of %i gets PoolFullError, and the rest run', async (maxQueue) => {
    const room = makeRooms({ maxQueue }).rooms.get('a');
    const gate = makeGate();
    const calls = [room.hold(gate.ask), ...range(maxQueue).map((n) => room.add(n))];
    expect(await failureOf(room.add('while it starts'))).toBeInstanceOf(PoolFullError);
    const open = await gate.reached();
    expect(await failureOf(room.add('while it runs'))).toBeInstanceOf(PoolFullError);
    open();
    await Promise.all(calls);
    expect(await room.all()).toEqual(range(maxQueue));
  });
});

describe('as for served objects', () => {
  test('methods may be plain, arrows or generators, and a throw fails only its call', async () => {
    const room = makeRooms().rooms.get('a');
    await room.add(1);
    expect(await room.arrow()).toBe('an arrow');
    expect(
      await run(function* () {
        return yield* room.twice(4);
      }),
    ).toBe(8);
    expect(await failureOf(room.fail())).toMatchObject({ name: 'RangeError', message: 'no room', seats: 3 });
    expect(await room.all()).toEqual([1]);
  });

  test('registered classes, moved buffers, moved ports and carried stores arrive', async () => {
    const room = makeRooms().rooms.get('a');
    const bytes = new Uint8Array(300_000).fill(7);
    const { port1, port2 } = new MessageChannel();
    expect(await room.echo(new Point(3))).toStrictEqual(new Point(3));
    expect((await room.echo(move(bytes))).at(-1)).toBe(7);

    expect(await room.add(move(port1))).toBe(1);
    port2.close();
    expect(await requestId.run('r1', () => room.request())).toBe('r1');
    expect(await room.request()).toBeUndefined();
  });

  test('a queued call that is cancelled never runs, and a running one gives way', async () => {
    const room = makeRooms().rooms.get('a');
    const gate = makeGate();
    const running = Thread.spawn(() => room.hold(gate.ask));
    const queued = Thread.spawn(() => room.add('cancelled'));
    const open = await gate.reached();
    queued.kill();
    running.kill();
    expect(await room.all()).toEqual([]);
    open();
  });

  test('a cancelled call whose code goes on keeps the actor until it stops', async () => {
    const room = makeRooms().rooms.get('a');
    const started = new Port();
    const caller = Thread.spawn(() => room.holdRaw(started));
    const ractor = await started.receive();
    caller.kill();
    const next = room.add('next');
    // Long enough for the call to be abandoned.
    await Ractor.with({ worker: ractor.worker })
      .spawn(() => new Promise((done) => setTimeout(done, 30)))
      .join();
    ractor.send(null);
    await next;
    expect(await room.all()).toEqual(['raw', 'next']);
  });

  test('but not if nobody can settle what it waits for', async () => {
    const room = makeRooms().rooms.get('a');
    const started = new Port();
    await room.add(1);
    const caller = Thread.spawn(() => room.never(started));
    await started.receive();
    caller.kill();
    expect(await room.all()).toEqual([1]);
  });

  test('a stream can be read at once, later, or after an await, and is longer than its window', async () => {
    const room = makeRooms().rooms.get('a');

    expect(await collect(room.rows(5000))).toEqual(range(5000));
    expect(await collect(room.rows(0))).toEqual([]);
    expect(await collect(await room.rows(3))).toEqual(range(3));
    expect(await collect(room.run('passesRows', makeRooms().rooms.get('b')))).toEqual([0, 1]);
    const early = room.rows(3);
    await room.all();
    expect(await collect(early)).toEqual(range(3));
    expect(
      await run(function* () {
        return yield* room.rows(1).next();
      }),
    ).toEqual({ done: false, value: 0 });
  });

  test('a stream has the actor until its reader leaves', async () => {
    const room = makeRooms().rooms.get('a');
    const ended = new Port();
    const rows = room.rows(Infinity, ended);
    const after = room.add(1);
    for await (const row of rows) if (row === 2000) break;
    await ended.receive();
    expect(await after).toBe(1);
  });

  test('a callback is called before the answer', async () => {
    const room = makeRooms().rooms.get('a');
    expect(
      await room.run(
        'throughCallback',
        callback(() => 5),
      ),
    ).toBe(5);
  });

  test('a pool can call an actor', async () => {
    const { rooms } = makeRooms();
    await using pool = new Pool((room, n) => room.add(n));
    await Promise.all(range(20).map((n) => pool.run(rooms.get('a'), n)));
    expect(await rooms.get('a').all()).toHaveLength(20);
  });
});

describe('misuse', () => {
  test('a proxy has no life methods, is no promise, and names the methods that there are', async () => {
    const room = makeRooms().rooms.get('a');
    for (const name of ['onStart', 'onStop', 'snapshot', 'restore', 'then']) expect(room[name]).toBeUndefined();
    expect(await room).toBe(room);
    expect(inspect(room)).toBe('<Actor Room(a)>');
    for (const name of ['nope', 'seen', 'x'.repeat(500)])
      expect((await failureOf(room[name]())).message).toMatch(/has no method .* its methods are arrow, step, add/);
    expect((await failureOf(room.seen)).message).toMatch(/only the methods of an actor/);
    expect(() => Ractor.of(room)).toThrow(/return Ractor.current/);
    expect(() => (room.seen = [])).toThrow(/only the methods of an actor/);
  });

  test('a method with a result is no stream, whether or not it has answered', async () => {
    const room = makeRooms().rooms.get('a');
    const answered = room.add(1);
    expect((await failureOf(room.add(2).next())).message).toMatch(/has a result and no items/);
    expect((await failureOf(answered.next())).message).toMatch(/has a result and no items/);
    expect((await failureOf(room.fail().next())).message).toBe('no room');
  });

  test('bad arguments are refused by name', async () => {
    const Room = fixture('Room');
    expect(() => new Actors(() => {})).toThrow(/takes a class/);
    expect(() => new Actors({})).toThrow(/takes a class/);
    expect(() => new Actors(Room, { idle: 1 })).toThrow(/no option "idle"/);
    expect(() => new Actors(Room, { idleAfter: -1 })).toThrow(RangeError);
    expect(() => new Actors(Room, { maxQueue: 1.5 })).toThrow(RangeError);
    expect(() => new Actors(Room, { interleave: 1 })).toThrow(TypeError);
    expect(() => new Actors(Room, { args: 1 })).toThrow(/must be an array/);
    expect(() => new Actors(Room, { args: [() => {}] })).toThrow(UnsendableError);
    const { rooms } = makeRooms();
    expect(() => rooms.get(1)).toThrow(/must be a string/);
    expect(() => rooms.stop()).toThrow(/must be a string/);
    expect(await failureOf(rooms.get('a').add(() => {}))).toBeInstanceOf(UnsendableError);
    expect((await failureOf(blocking((room) => room.add(1), rooms.get('a')))).message).toMatch(/call it outside/);
    await rooms.close();
    expect(await failureOf(rooms.get('a').add(1))).toBeInstanceOf(ClosedError);
  });

  test('a module that makes its own Actors again on a worker is told so', async () => {
    const { stdout, stderr } = await runProgram(
      `import { rooms } from './rooms.mjs'; console.log(await rooms.get('a').ping());`,
      {
        files: {
          'rooms.mjs': `import { Actors, entry } from 'manycore';
          export class Room { ping() { return 1; } }
          export const rooms = new Actors(entry(import.meta.url, 'Room'));`,
        },
      },
    );
    expect(stdout).toBe('1\n');
    expect(stderr).toMatch(/has run new Actors\(Room\) again .* keys of their own/);
  });

  test('a module that cannot be loaded, or exports no class, fails the calls', async () => {
    await using missing = new Actors(entry(new URL('./fixtures/none.mjs', import.meta.url)));
    expect((await failureOf(missing.get('a').add())).message).toMatch(/none\.mjs/);
    await using noClass = new Actors(entry('data:text/javascript,export default () => {}'));
    expect((await failureOf(noClass.get('a').add())).message).toMatch(/need a class/);
    expect(missing.size + noClass.size).toBe(0);
  });
});
