import {
  Actors,
  ClosedError,
  KilledError,
  Pool,
  Ractor,
  RemoteError,
  shutdown,
  sleep,
  WorkerLostError,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { range } from '../support/common.js';
import { failureOf, useRuntime } from '../support/workers.js';
import { makeGate, makeRooms, times } from './support.js';

useRuntime();

describe('life', () => {
  test('calls wait for onStart, stop() for the calls before it, and the next onStart for onStop', async () => {
    const [startGate, stopGate] = [makeGate(), makeGate()];
    const { rooms, steps } = makeRooms({
      faults: { startGate: { ask: startGate.ask }, stopGate: { ask: stopGate.ask } },
    });
    const room = rooms.get('a');
    const calls = [room.add(1), room.add(2), rooms.stop('a'), room.add(3), rooms.stop('a')];
    for (const gate of [startGate, stopGate, startGate, stopGate]) (await gate.reached())();
    expect(await Promise.all(calls)).toEqual([1, 2, undefined, 1, undefined]);
    const life = ['construct a', 'start a', 'stop a', 'dispose a'];
    expect(await steps(8)).toEqual([...life, ...life]);
    expect(rooms.size).toBe(0);
  });

  test('stop() of a key that is not running starts nothing', async () => {
    const { rooms, steps } = makeRooms();
    await rooms.stop('a');
    await rooms.get('b').add(1);
    expect(await steps(1)).toEqual(['construct b']);
  });

  test('an idle actor stops, and leaves no Ractor', async () => {
    const before = Ractor.count;
    const { rooms, steps } = makeRooms({ idleAfter: 5 });
    const { ractor } = await rooms.get('a').where();
    expect(await steps(4)).toEqual(['construct a', 'start a', 'stop a', 'dispose a']);
    await ractor.join();
    await rooms.stop('a');
    expect([rooms.size, Ractor.count]).toEqual([0, before]);
  });

  test('calls that race with idle stops run once each, in order', async () => {
    const { rooms } = makeRooms({ idleAfter: 0 });
    const counter = new Int32Array(new SharedArrayBuffer(8));
    const send = async (room, counter, word) => {
      for (let n = 0; n < 300; n += 3) {
        await Promise.all([n, n + 1, n + 2].map((each) => room.count(counter, word, each)));
        if (n % 2 === 0) await new Promise((done) => setTimeout(done, n % 3));
      }
    };
    await Promise.all([send(rooms.get('a'), counter, 0), Ractor.spawn(send, rooms.get('a'), counter, 1).join()]);
    expect([...counter]).toEqual([300, 300]);
  });

  test('close() lets the calls finish, runs every onStop, and can be repeated', async () => {
    const { rooms, steps } = makeRooms();
    const gate = makeGate();
    const calls = [rooms.get('a').meet(gate.ask, rooms.get('b')), rooms.get('a').add(1)];
    const closed = rooms.close();
    expect(await failureOf(rooms.get('a').add(2))).toBeInstanceOf(ClosedError);
    (await gate.reached())();
    expect(await Promise.all([...calls, closed, rooms.close()])).toEqual(['a', 1, undefined, undefined]);
    expect((await steps(8)).filter((step) => step.startsWith('stop')).toSorted()).toEqual(['stop a', 'stop b']);
    expect(rooms.size).toBe(0);
    await rooms.close();
  });

  test('close() lets an onStop call another key, and stops that too', async () => {
    const { rooms, steps } = makeRooms();
    await rooms.get('a').run('savesTo', rooms.get('store'));
    await rooms.close();
    expect((await steps(8)).filter((step) => step.endsWith('store'))).toEqual([
      'construct store',
      'start store',
      'stop store',
      'dispose store',
    ]);
  });

  test('close() waits for a call from a worker that has only just met the Actors', async () => {
    const { rooms, steps } = makeRooms();
    await using pool = new Pool((room) => void room.add(1), { dedicated: true });
    await pool.run(rooms.get('a'));
    await rooms.close();
    expect(await steps(3)).toEqual(['construct a', 'start a', 'stop a']);
  });

  test("close() ends though one actor's timer keeps another busy", async () => {
    const { rooms, steps } = makeRooms({ interleave: true });
    await rooms.get('a').run('ticks', rooms.get('b'));
    await steps(4);
    await rooms.close();
    expect(rooms.size).toBe(0);
  });

  test('what onStop throws goes to stop() and close(), and the actor stops all the same', async () => {
    const { rooms } = makeRooms({ faults: { stop: times(3) } });
    await Promise.all(['a', 'b', 'c'].map((key) => rooms.get(key).add(1)));
    expect((await failureOf(rooms.stop('a'))).message).toBe('no stop');
    expect((await failureOf(rooms.close())).errors).toHaveLength(2);
    expect(rooms.size).toBe(0);
  });

  test('shutdown() runs every onStop, and the Actors work again afterwards', async () => {
    const { rooms, steps } = makeRooms();
    const gate = makeGate();
    const calls = Promise.allSettled([rooms.get('a').hold(gate.ask), rooms.get('a').add(1)]);
    const open = await gate.reached();
    await shutdown();
    open();
    expect((await calls).map(({ reason }) => reason.name)).toEqual(['KilledError', 'KilledError']);
    expect(await steps(4)).toEqual(['construct a', 'start a', 'stop a', 'dispose a']);
    expect(await rooms.get('a').add(1)).toBe(1);
  });

  test.each(['0', '1'])(
    "the program's end runs every onStop, and waits for no idle actor (mnThreads %s)",
    async (mn) => {
      const { code, stdout, stderr } = await runProgram(
        `import { Actors, Ractor } from 'manycore';
      const store = new Actors(class {
        saved = [];
        save(key) { this.saved.push(key); }
        onStop() { for (const key of this.saved) console.log(key); }
      });
      const rooms = new Actors(class {
        constructor(key, store) { this.key = key; this.store = store; }
        async onStop() { await new Promise((done) => setTimeout(done, 20)); await this.store.save(this.key); }
        ping() {}
        async park() { await Ractor.receive(); }
      }, { args: [store.get('all')], idleAfter: 1e9 });
      await rooms.get('awaited').ping();
      rooms.get('left').ping();
      rooms.get('parked').park().catch(() => {});`,
        { env: { MANYCORE_MN_THREADS: mn } },
      );
      expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
      expect(stdout.trim().split('\n').toSorted()).toEqual(['awaited', 'left', 'parked']);
    },
  );

  test('the program ends though onStop fails, never returns, or starts another actor for ever', async () => {
    const { code, stderr } = await runProgram(
      `import { Actors } from 'manycore';
      const rooms = new Actors(class {
        constructor(key) { this.key = key; }
        join(rooms) { this.rooms = rooms; }
        async onStop() {
          if (this.key === 'fails') throw new Error('disk full');
          if (this.key === 'hangs') await new Promise(() => {});
          await this.rooms.get(this.key + '+').join(this.rooms);
        }
      });
      for (const key of ['fails', 'hangs', 'spreads']) await rooms.get(key).join(rooms);`,
    );
    expect(code).toBe(0);
    expect(stderr).toMatch(/onStop\(\) of the actor .*\(fails\) failed:\nError: disk full/);
  });
});

describe('failure', () => {
  test.each([
    ['throw', RemoteError],
    ['kill', KilledError],
    ['exit', WorkerLostError],
  ])('a crash by %s fails the running call, and the queued ones go to a fresh activation', async (how, Class) => {
    const { rooms, steps } = makeRooms();
    const room = rooms.get('a');
    await room.add('before');
    const crash = failureOf(room.crash(how));
    const queued = [...range(50), new Uint8Array(200_000)].map((value) => room.add(value));
    expect(await crash).toBeInstanceOf(Class);
    expect(await Promise.all(queued)).toEqual(range(51).map((n) => n + 1));
    expect((await room.all()).slice(0, 50)).toEqual(range(50));
    const dropped = how === 'exit' ? [] : ['dispose a'];
    expect(await steps(4 + dropped.length)).toEqual(['construct a', 'start a', ...dropped, 'construct a', 'start a']);
    expect(rooms.size).toBe(1);
  });

  test('an idle actor that is killed starts afresh at the next call', async () => {
    const room = makeRooms().rooms.get('a');
    await room.add(1);
    const { ractor } = await room.where();
    ractor.kill();
    await ractor.join();
    expect(await room.all()).toEqual([]);
  });

  test('with interleave, a crash fails every call that has started', async () => {
    const room = makeRooms({ interleave: true }).rooms.get('a');
    const gate = makeGate();
    const held = failureOf(room.hold(gate.ask));
    const open = await gate.reached();
    expect((await failureOf(room.crash('throw'))).cause.message).toBe('no room');
    expect(await held).toBeInstanceOf(RemoteError);
    open();
  });

  test.each(['construct', 'start'])(
    'a failure to %s goes to the calls that wait, and is tried again later',
    async (step) => {
      const startedAt = performance.now();
      const { rooms } = makeRooms({ faults: { [step]: times(3) } });
      const room = rooms.get('a');
      const errors = await Promise.all([room.add(1), room.add(2)].map(failureOf));
      expect(errors.map(String)).toEqual([`RangeError: no ${step}`, `RangeError: no ${step}`]);
      expect(rooms.size).toBe(0);
      while (
        await room.add(3).then(
          () => false,
          () => true,
        )
      )
        await rooms.stop('a');
      expect(performance.now() - startedAt).toBeGreaterThan(25 + 50 + 100 - 10);
      expect(await room.all()).toEqual([3]);
    },
  );

  test('a timer that goes on throwing after a crash fails no other key, and lets the program end', async () => {
    const { code, stdout, stderr } = await runProgram(
      `import { Actors, configure, entry } from 'manycore';
      configure({ maxCpu: 1, stuckAfter: 20 });
      const rooms = new Actors(entry(new URL('./room.mjs', import.meta.url)));
      const slow = rooms.get('b').slow();
      await rooms.get('a').arm();
      console.log(await slow);`,
      {
        files: {
          'room.mjs': `import { sleep } from 'manycore';
          let ticks = 0;
          export default class {
            arm() { setInterval(() => { ticks++; throw new Error('tick'); }); }
            async slow() { while (ticks < 2) await sleep(1); await sleep(100); return ticks; }
          }`,
        },
      },
    );
    expect({ code, stdout }).toEqual({ code: 0, stdout: '2\n' });
    expect(stderr).toMatch(/crashed:\nError: tick/);
  });

  test('an object whose onStart fails is disposed of', async () => {
    const { rooms, steps } = makeRooms({ faults: { start: times(1) } });
    await failureOf(rooms.get('a').add(1));
    expect(await steps(3)).toEqual(['construct a', 'start a', 'dispose a']);
  });

  test('a constructor that ends every worker fails its calls in the end, and a crash that nobody sees is printed', async () => {
    const { code, stdout, stderr } = await runProgram(
      `import { Actors, Ractor } from 'manycore';
      const rooms = new Actors(class {
        constructor(key) { if (key === 'fatal') process.reallyExit(1); }
        later() { setTimeout(() => { throw new Error('unseen'); }); return Ractor.current; }
      });
      await rooms.get('fatal').later().catch((error) => console.log(error.name));
      await (await rooms.get('a').later()).join().catch(() => {});`,
    );
    expect({ code, stdout }).toEqual({ code: 0, stdout: 'WorkerLostError\n' });
    expect(stderr).toMatch(/\(a\) crashed:\nError: unseen/);
  });
});

test('under simulate, actors run, go idle and back off in virtual time', async () => {
  const times = await simulate(async (simulation) => {
    await using slow = new Actors(
      class {
        constructor(key) {
          if (key === 'broken') throw new Error('no');
        }
        async wait() {
          await sleep(60_000);
        }
      },
      { idleAfter: 1000 },
    );
    await Promise.all([slow.get('a').wait(), slow.get('a').wait(), slow.get('b').wait()]);
    const seen = [simulation.now, slow.size];
    await sleep(1001);
    seen.push(slow.size);
    for (let tries = 0; tries < 3; tries++) await failureOf(slow.get('broken').wait());
    return [...seen, simulation.now];
  });
  expect(times).toEqual([120_000, 1, 0, 121_001 + 25 + 50]);
});
