// What makes spawns and messages fast must not show in what they do.
import fc from 'fast-check';
import { configure, entry, Port, Ractor, shutdown, sleep, Thread, timeout } from 'manycore';
import { CellTable } from '#ractor/placement/cell-table';
import { beforeAll, beforeEach, describe, expect, test } from 'vitest';
import { range } from '../support/common.js';
import { failureOf, occupy, useRuntime, warmUp } from '../support/workers.js';

useRuntime();

const trees = (name) => entry(new URL('fixtures/trees.mjs', import.meta.url), name);

const EDGES = [0, -0, 1, -1, 2 ** 31 - 1, -(2 ** 31), 2 ** 31, 0.5, NaN, undefined, null, 1n, '1'];

test('a CellTable holds what a Map would', () => {
  const step = fc.tuple(fc.boolean(), fc.oneof(fc.nat(3), fc.integer({ min: 62, max: 66 }), fc.nat(5000)));
  const holds = fc.property(fc.array(step, { maxLength: 200 }), (steps) => {
    const [table, map] = [new CellTable(), new Map()];
    for (const [index, [adds, cell]] of steps.entries()) {
      if (adds) for (const each of [table, map]) each.set(cell, index);
      else expect(table.delete(cell)).toBe(map.delete(cell));
      expect([table.get(cell), table.has(cell + 1), table.size]).toEqual([map.get(cell), map.has(cell + 1), map.size]);
    }
    expect(table.values()).toEqual([...map].sort(([a], [b]) => a - b).map(([, value]) => value));
  });
  fc.assert(holds, { seed: 18 });
});

describe('on two workers', () => {
  beforeEach(warmUp);

  test('integers and their neighbours arrive as they are, as mail and as results', async () => {
    const echo = Ractor.spawn(function* (back) {
      for (;;) back.send(yield* Ractor.receive());
    }, Ractor.current);
    for (const value of [...EDGES, ...EDGES]) {
      echo.send(value);
      expect(await Ractor.receive()).toBe(value);
      const ractor = Ractor.with({ worker: 0 }).spawn(() => Ractor.receive());
      const watcher = Ractor.with({ worker: 1 }).spawn((ractor) => ractor.value(), ractor);
      ractor.send(value);
      expect([await ractor.value(), await watcher.value()]).toEqual([value, value]);
      expect(await Ractor.spawn((ractor) => ractor.value(), ractor).value()).toBe(value);
    }
    echo.kill();
  });

  test("a store that one Ractor enters is not the next one's", async () => {
    const look = async () => {
      const storage = (globalThis.storage ??= new (process.getBuiltinModule('node:async_hooks').AsyncLocalStorage)());
      const before = storage.getStore();
      storage.enterWith(Ractor.current.id);
      await sleep(0);
      return [before, storage.getStore() === Ractor.current.id];
    };
    const ractors = range(4).map(() => Ractor.with({ worker: 0 }).spawn(look));
    for (const ractor of ractors) expect(await ractor.value()).toEqual([undefined, true]);
  });

  test('a tree gives its whole result', async () => {
    expect(await Ractor.spawn(trees('node'), '', 7).value()).toBe((3 ** 8 - 1) / 2);
  });

  test.each([6, 400])('%i children that wait for work are spread, though spawned in one first turn', async (count) => {
    const parent = Ractor.with({ worker: 0 }).spawn(function* (count) {
      // If the system holds the spawner, the other worker takes over what it has kept. So each is asked twice.
      const children = [];
      const atOnce = Array.from(
        { length: count },
        (_, n) => (children[n] = Ractor.spawn(() => Ractor.receive())).worker,
      );
      const afterwards = children.map(({ worker }) => worker);
      for (const child of children) child.kill();
      return [atOnce, afterwards];
    }, count);
    const [sent, away] = (await parent.value()).map((workers) => workers.filter((worker) => worker === 1).length);
    expect(sent).toBeLessThan(count);
    expect(away).toBeGreaterThanOrEqual(count / 8);
  });

  test('a child that its spawner keeps has its name, its mail and its signal', async () => {
    const stuck = await occupy(1);
    const parent = Ractor.with({ worker: 0 }).spawn(function* () {
      const twice = function* () {
        return [Ractor.current.name, yield* Ractor.receive(), yield* Ractor.receive()];
      };
      const results = [];
      // The first has to be loaded, and the others start at once.
      for (const name of ['a', 'b', 'c']) {
        const child = Ractor.with({ name }).spawn(twice);
        child.send(1);
        child.send({ n: 2 });
        results.push(yield* child.value());
      }
      const aborted = Ractor.with({ signal: AbortSignal.abort() }).spawn(twice);
      yield* aborted.join();
      return [results, aborted.status];
    });
    expect(await parent.value()).toEqual([['a', 'b', 'c'].map((name) => [name, 1, { n: 2 }]), 'killed']);
    await stuck.release();
  });

  test("a child that its spawner keeps still runs if the spawner's worker dies", async () => {
    const stuck = await occupy(1);
    const ran = new Port();
    const parent = Ractor.with({ worker: 0 }).spawn((ran) => {
      for (let n = 0; n < 4; n++) Ractor.spawn((ran, n) => ran.send(n), ran, n);
      process.reallyExit(1);
    }, ran);
    expect(await failureOf(parent.join())).toMatchObject({ name: 'WorkerLostError' });
    await stuck.release();
    const seen = [];
    while (seen.length < 4) seen.push(await ran.receive());
    expect(seen.sort()).toEqual(range(4));
  });

  const answer = function* () {
    const asker = yield* Ractor.receive();
    for (;;) asker.send(yield* Ractor.receive());
  };
  const askInThread = function* (answerer, heard) {
    const side = new Port();
    heard.send(side);
    answerer.send(Ractor.current);
    let isOver = false;
    Thread.spawn(function* () {
      heard.send(yield* side.receive());
      yield* sleep(2);
      setTimeout(() => (isOver = true), 2);
    });
    for (let n = 0; !isOver; n++) {
      answerer.send(n);
      if ((yield* Ractor.receive()) !== n) throw new Error('out of order');
    }
    answerer.send(0);
    const rally = function* () {
      for (;;) answerer.send(yield* Ractor.receive());
    };
    try {
      yield* timeout(5, rally);
    } catch (error) {
      heard.send(error.name);
    }
    yield* rally();
  };
  const askByAwait = async (answerer, heard) => {
    const side = new Port();
    heard.send(side);
    answerer.send(Ractor.current);
    let isOver = false;
    void side.receive().then(async (message) => {
      heard.send(message);
      await sleep(2);
      setTimeout(() => (isOver = true), 2);
    });
    for (let n = 0; !isOver; n++) {
      answerer.send(n);
      if ((await Ractor.receive()) !== n) throw new Error('out of order');
    }
    answerer.send(0);
    const rally = async () => {
      for (;;) answerer.send(await Ractor.receive());
    };
    await timeout(5, rally).catch((error) => heard.send(error.name));
    await rally();
  };

  test.each([
    ['yield*', askInThread],
    ['await', askByAwait],
  ])('two Ractors that answer each other with %s let mail, timers, a timeout and a kill through', async (_how, ask) => {
    const heard = new Port();
    const answerer = Ractor.with({ worker: 1 }).spawn(answer);
    const asker = Ractor.with({ worker: 0 }).spawn(ask, answerer, heard);
    const side = await heard.receive();
    await sleep(30);
    for (const worker of [0, 1])
      expect(
        await Ractor.with({ worker })
          .spawn(() => 'ran')
          .value(),
      ).toBe('ran');
    side.send('aside');
    expect([await heard.receive(), await heard.receive()]).toEqual(['aside', 'TimeoutError']);
    // Whichever goes second may find the other closed.
    for (const ractor of [asker, answerer]) ractor.kill();
    const ends = await Promise.all([asker, answerer].map((ractor) => failureOf(ractor.value())));
    expect(ends.map(({ name }) => name)).toContain('KilledError');
  });
});

describe('on one worker', () => {
  beforeAll(async () => {
    await shutdown();
    configure({ maxCpu: 1, timeslice: 1000 });
  });

  test('a tree starts depth first, with children in the order of their spawns', async () => {
    await Ractor.spawn(trees('node'), '', 0).join();
    expect(await Ractor.spawn(trees('node'), '.', 2).value()).toBe(13);
    const started = await Ractor.spawn(() => globalThis.started).value();
    expect(started.slice(1).join(' ')).toBe('. .a .aa .ab .ac .b .ba .bb .bc .c .ca .cb .cc');
  });

  test('an endless line of descendants does not keep an older Ractor from starting', async () => {
    await shutdown();
    configure({ timeslice: 10 });
    const stop = new Int32Array(new SharedArrayBuffer(4));
    await Ractor.spawn(trees('chain'), Int32Array.of(1)).join();
    await Ractor.spawn(trees('chainAndSibling'), stop).join();
    expect(stop[0]).toBe(1);
  });
});
