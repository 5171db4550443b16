import { controlOf } from '#ractor';
import { Ractor, Thread, WorkerLostError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { range } from '../support/common.js';
import { failureOf, occupy, useRuntime, warmUp } from '../support/workers.js';
import { runProgram } from '../support/program.js';
import { makeGate, makeRooms, times } from './support.js';

useRuntime();

const workerOf = async (room) => (await room.where()).worker;

async function startedRoom(faults = {}) {
  await warmUp();
  const { rooms, steps } = makeRooms({ Class: 'MovingRoom', faults });
  const room = rooms.get('a');
  await room.add('kept');
  await steps(2);
  const home = await workerOf(room);
  return { rooms, room, steps, home, move: (to = 1 - home) => controlOf(rooms).move('a', to) };
}

describe('a move', () => {
  test('is snapshot, dispose, construct and restore, and the actor counts once', async () => {
    const { rooms, room, steps, home, move } = await startedRoom({ clears: true });
    await move();
    expect(await room.all()).toEqual(['kept']);
    expect(await steps(4)).toEqual(['snapshot a', 'dispose a', 'construct a', 'restore a']);
    expect([await workerOf(room), rooms.size]).toEqual([1 - home, 1]);
    await rooms.stop('a');
    expect([await steps(2), rooms.size]).toEqual([['stop a', 'dispose a'], 0]);
  });

  test('loses, doubles and reorders no call of any sender', async () => {
    const { room, move } = await startedRoom();
    const counter = new Int32Array(new SharedArrayBuffer(16));
    const send = async (room, counter, sender) => {
      for (let n = 0; counter[3] === 0;)
        await Promise.all(Array.from({ length: 20 }, () => room.count(counter, sender, n++)));
    };
    const senders = [0, 1].map((worker) => Ractor.with({ worker }).spawn(send, room, counter, worker).join());
    const sent = Promise.all([...senders, send(room, counter, 2)]);
    for (let moves = 0; moves < 30;) {
      const from = await workerOf(room);
      await move(1 - from);
      if ((await workerOf(room)) !== from) moves++;
    }
    counter[3] = 1;
    await sent;
    expect(await room.all()).toEqual(['kept']);
  });

  test("waits for the actor's own calls, so that its later ones cannot overtake them", async () => {
    const { rooms, room, home, move } = await startedRoom();
    const gate = makeGate();
    const held = rooms.get('b').hold(gate.ask);
    const open = await gate.reached();
    await room.run('tells', rooms.get('b'));
    await move();
    expect(await workerOf(room)).toBe(home);
    open();
    await held;
    expect(await rooms.get('b').all()).toEqual(['told']);
  });

  test('with interleave, holds new calls only for a while', async () => {
    const { rooms } = makeRooms({ Class: 'MovingRoom', interleave: true });
    const room = rooms.get('a');
    const gate = makeGate();
    const home = await workerOf(room);
    const held = room.hold(gate.ask);
    const open = await gate.reached();
    await controlOf(rooms).move('a', 1 - home);
    expect(await workerOf(room)).toBe(home);
    open();
    await held;
    expect(await workerOf(room)).toBe(home);
  });

  test('waits for the running call', async () => {
    const { room, home, move } = await startedRoom();
    const gate = makeGate();
    const held = room.hold(gate.ask);
    const open = await gate.reached();
    const queued = room.where();
    await move();
    open();
    expect([await held, (await queued).worker]).toEqual([0, 1 - home]);
  });

  test('leaves the actor where it was if the heir dies', async () => {
    const restoreGate = makeGate();
    const { rooms, room, home, move } = await startedRoom({ restoreGate: { ask: restoreGate.ask } });
    await move();
    const never = await restoreGate.reached();
    const queued = room.all();
    await (await occupy(1 - home)).crash();
    (await restoreGate.reached())();
    expect([await queued, await workerOf(room), rooms.size]).toEqual([['kept'], home, 1]);
    never();
  });

  test('is a crash if its own worker dies, and the heir drops its copy', async () => {
    const restoreGate = makeGate();
    const { rooms, room, home, move } = await startedRoom({ restoreGate: { ask: restoreGate.ask } });
    await move();
    const open = await restoreGate.reached();
    const queued = room.add('queued');
    await (await occupy(home)).crash();
    open();
    await queued;
    expect([await room.all(), rooms.size]).toEqual([['queued'], 1]);
  });

  test('is not undone by the death of the worker that it has left', async () => {
    const { room, home, move } = await startedRoom();
    await move();
    await room.all();
    await (await occupy(home)).crash();
    expect(await Ractor.spawn((room) => room.all(), room).value()).toEqual(['kept']);
    expect(await failureOf(room.crash('exit'))).toBeInstanceOf(WorkerLostError);
    expect(await room.all()).toEqual([]);
  });

  test.each([
    ['snapshot() throws', '{ snapshot: times(9) }'],
    ['the snapshot cannot be sent', '{ unsendable: true }'],
    ['restore() throws there', '{ restore: times(1), clears: true }'],
    ['restore() throws anywhere', '{ restore: times(9) }'],
  ])('leaves the actor where it was, with one warning, if %s', async (_, faults) => {
    const { stdout, stderr } = await runProgram(
      `
      import { controlOf } from '#ractor';
      import { Actors, entry } from 'manycore';
      const times = ${times};
      const Room = entry(${JSON.stringify(new URL('./fixtures/room.mjs', import.meta.url))}, 'MovingRoom');
      const rooms = new Actors(Room, { args: [null, ${faults}] });
      const room = rooms.get('a');
      await room.add('kept');
      const { worker } = await room.where();
      await controlOf(rooms).move('a', 1 - worker);
      console.log(await room.all(), (await room.where()).worker === worker, rooms.size);`,
      { env: { MANYCORE_MAX_CPU: '2' } },
    );
    expect(stdout).toBe("[ 'kept' ] true 1\n");
    expect(stderr.match(/manycore:.*/g)).toEqual([
      expect.stringContaining('MovingRoom(a) could not be moved, and stays where it is'),
    ]);
  });
});

describe('balancing', () => {
  test.each(['work', 'workLater'])('moves a busy actor to a worker that has room, by %s', async (method) => {
    await warmUp();
    const { rooms } = makeRooms({ Class: 'MovingRoom' });
    const keys = range(2).map(String);
    for (const key of keys) {
      await rooms.get(key).add(key);
      await controlOf(rooms).move(key, 0);
    }
    let hasMoved = false;
    await Promise.all(
      keys.map(async (key) => {
        while (!hasMoved) if ((await Promise.all([1, 1, 1].map(rooms.get(key)[method]))).includes(1)) hasMoved = true;
      }),
    );
    expect((await Promise.all(keys.map((key) => workerOf(rooms.get(key))))).toSorted()).toEqual([0, 1]);
    expect(await rooms.get('0').all()).toEqual(['0']);
  });

  test('moves nothing under an even load, and so nothing back', async () => {
    await warmUp();
    const { rooms } = makeRooms({ Class: 'MovingRoom' });
    const homes = [0, 0, 1, 1];
    for (const [key, home] of homes.entries()) {
      await rooms.get(`${key}`).add(key);
      await controlOf(rooms).move(`${key}`, home);
      await rooms.get(`${key}`).all();
    }
    // Far more is queued than is looked at, so neither worker runs short meanwhile.
    const calls = range(2000).map(() => homes.map((_, key) => rooms.get(`${key}`).work(2)));
    const rest = Thread.spawn(() => Promise.allSettled(calls.slice(100).flat()));
    const workers = await Promise.all(calls.slice(0, 100).map((round) => Promise.all(round)));
    rest.kill();
    expect(workers).toEqual(range(100).map(() => homes));
  });

  test('leaves a lone busy actor where it is', async () => {
    const { room, home } = await startedRoom();
    const workers = await Promise.all(range(100).map(() => room.work(3)));
    expect(new Set(workers)).toEqual(new Set([home]));
  });
});
