import { Port, Ractor, shutdown, WorkerLostError } from 'manycore';
import { isIdle } from '#ractor/placement/load';
import { liveWorkers } from '#runtime/memory/nodes';
import { beforeEach, describe, expect, test } from 'vitest';
import { until } from '../contract/support.js';
import { range } from '../support/common.js';
import { failureOf, occupy, useRuntime, warmUp } from '../support/workers.js';

useRuntime();

const collect = function* (count) {
  const messages = [];
  while (messages.length < count) messages.push(yield* Ractor.receive());
  return { messages, worker: Ractor.current.worker };
};

test('workers start on demand, and Ractors that stay are spread evenly', async () => {
  await shutdown();
  for (let i = 0; i < 5; i++) await Ractor.spawn(() => {}).join();
  expect(liveWorkers()).toHaveLength(1);
  await shutdown();
  const ractors = [];
  while (ractors.length < 10) {
    const counts = [0, 1].map((number) => ractors.filter(({ worker }) => worker === number).length);
    const ractor = Ractor.spawn(collect, 1);
    expect(counts[ractor.worker]).toBe(Math.min(...counts));
    ractors.push(ractor);
    // A worker that is busy just then counts as having more.
    await until(() => ractor.status === 'waiting' && liveWorkers().every(isIdle));
  }
  expect(liveWorkers()).toHaveLength(2);
  await shutdown();
});

describe('with both workers up', () => {
  beforeEach(warmUp);

  test('an idle worker steals from a stuck one, and the mail follows in order', async () => {
    const [stuck, other] = [await occupy(0), await occupy(1)];
    const ractors = range(20).map(() => Ractor.spawn(collect, 200));
    expect(ractors.some(({ worker }) => worker === 0)).toBe(true);
    for (const n of range(100)) for (const ractor of ractors) ractor.send({ n, reply: Ractor.main });
    await other.release();
    for (const n of range(100)) for (const ractor of ractors) ractor.send({ n: 100 + n });
    for (const ractor of ractors) {
      const { messages, worker } = await ractor.value();
      expect([messages.map(({ n }) => n), worker]).toEqual([range(200), 1]);
    }
    await stuck.release();
  });

  test('children are stolen from a spawner that never yields', async () => {
    const parent = Ractor.with({ worker: 0 }).spawn(() => {
      const done = new Int32Array(new SharedArrayBuffer(4));
      const children = Array.from({ length: 12 }, () => Ractor.spawn((done) => Atomics.add(done, 0, 1), done));
      while (Atomics.load(done, 0) < 12);
      return children.map(({ worker }) => worker);
    });
    expect(await parent.value()).toEqual(Array(12).fill(1));
  });

  test("another node's mail reaches a Ractor that has not started, in order", async () => {
    const stuck = await occupy(0);
    const receiver = Ractor.with({ worker: 0 }).spawn(collect, 100);
    await Ractor.with({ worker: 1 })
      .spawn((receiver) => {
        for (let n = 0; n < 100; n++) receiver.send(n);
      }, receiver)
      .join();
    await stuck.release();
    expect((await receiver.value()).messages).toEqual(range(100));
  });

  test('a Ractor that has not started is killed at once, and never runs', async () => {
    const stuck = await occupy(0);
    const ran = new Int32Array(new SharedArrayBuffer(4));
    const ractor = Ractor.with({ worker: 0 }).spawn((ran) => (ran[0] = 1), ran);
    expect(ractor.status).toBe('ready');
    ractor.kill();
    await ractor.join();
    await stuck.release();
    await warmUp();
    expect([ractor.status, ran[0]]).toEqual(['killed', 0]);
  });

  test('workers spawn, message and join each other while the main thread is blocked', async () => {
    const done = new Int32Array(new SharedArrayBuffer(4));
    const first = Ractor.with({ worker: 0 }).spawn(function* (done) {
      const peer = Ractor.with({ worker: 1 }).spawn(function* (back) {
        for (let n = 0; n < 100; n++) back.send([yield* Ractor.receive(), new SharedArrayBuffer(4)]);
      }, Ractor.current);
      for (let n = 0; n < 100; n++) {
        peer.send(n);
        yield* Ractor.receive();
      }
      yield* peer.join();
      Atomics.store(done, 0, 1);
      Atomics.notify(done, 0);
    }, done);
    expect(Atomics.wait(done, 0, 0, 30_000)).not.toBe('timed-out');
    await first.join();
  });

  test('when a worker dies, its Ractors are lost, unstarted ones run, and it is replaced', async () => {
    const up = new Port();
    const started = Ractor.with({ worker: 0 }).spawn(function* (up) {
      up.send(new Port());
      yield* Ractor.receive();
    }, up);
    const port = await up.receive();
    const watcher = Ractor.with({ worker: 1 }).spawn((started) => started.join().catch((error) => error), started);
    const monitor = new Port();
    started.monitor(monitor);
    const stuck = await occupy(0);
    const unstarted = Ractor.with({ worker: 0 }).spawn(collect, 2);
    unstarted.send('before');

    expect(await stuck.crash()).toBeInstanceOf(WorkerLostError);
    const error = await failureOf(started.value());
    expect(error).toMatchObject({ name: 'WorkerLostError', cause: { message: expect.stringContaining('code 9') } });
    expect(await watcher.value()).toBeInstanceOf(WorkerLostError);
    expect(await monitor.receive()).toEqual([started, 'aborted']);
    expect(port.closed).toBe(true);
    unstarted.send('after');
    expect(await unstarted.value()).toEqual({ messages: ['before', 'after'], worker: 0 });
  });

  test("a Ractor outlives its spawner's worker", async () => {
    const child = await Ractor.with({ worker: 0 })
      .spawn(() =>
        Ractor.with({ worker: 1 }).spawn(function* () {
          return yield* Ractor.receive();
        }),
      )
      .value();
    await (await occupy(0)).crash();
    child.send('orphan');
    expect(await child.value()).toBe('orphan');
    expect(Ractor.count).toBe(1);
  });

  test('a worker asks for a new one, and a dedicated Ractor shares nothing', async () => {
    const outer = Ractor.with({ worker: 0 }).spawn(function* () {
      globalThis.mark = 'shared';
      const look = () => [globalThis.mark, Ractor.current.worker >= 2];
      return [
        yield* Ractor.with({ worker: 0 }).spawn(look).value(),
        yield* Ractor.with({ dedicated: true }).spawn(look).value(),
      ];
    });
    expect(await outer.value()).toEqual([
      ['shared', false],
      [undefined, true],
    ]);
  });

  test.each([false, true])('100,000 messages cross while ports are made; a worker dies meanwhile: %s', async (dies) => {
    const exchange = function* (diesAt, out) {
      const inbox = new Port();
      out.send(inbox);
      const peer = yield* Ractor.receive();
      try {
        for (let n = 0; n < 50_000; n++) {
          if (n === diesAt) process.reallyExit(1);
          peer.send([n, n % 10 === 0 ? new Port() : null]);
        }
      } catch (error) {
        if (error.name !== 'ClosedError') throw error;
        // The peer needs only the first thousand, so it may have ended before this one got as far as dying.
        if (diesAt >= 0) process.reallyExit(1);
      }
      for (let n = 0; n < (diesAt === -2 ? 1000 : 50_000); n++)
        if ((yield* inbox.receive())[0] !== n) return 'out of order';
      return 'in order';
    };
    const out = new Port();
    const a = Ractor.with({ worker: 0 }).spawn(exchange, dies ? 25_000 : -1, out);
    const inboxOfA = await out.receive();
    const b = Ractor.with({ worker: 1 }).spawn(exchange, dies ? -2 : -1, out);
    a.send(await out.receive());
    b.send(inboxOfA);
    const outcomes = await Promise.all([a, b].map((ractor) => ractor.value().catch((error) => error.name)));
    expect(outcomes).toEqual([dies ? 'WorkerLostError' : 'in order', 'in order']);
  });
});
