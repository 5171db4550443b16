// Ractors that talk to each other are placed together, where that costs no core.
import { entry, Ractor, sleep } from 'manycore';
import { beforeEach, describe, expect, test } from 'vitest';
import { nodeBase, BUSY_SINCE, nodeWords } from '#runtime/memory/nodes';
import { now } from '#runtime/clock';
import { busyFor, existingWorker } from '#ractor/placement/load';
import { until } from '../contract/support.js';
import { range } from '../support/common.js';
import { occupy, useRuntime, warmUp } from '../support/workers.js';

useRuntime();
beforeEach(warmUp);

const talkers = (name) => entry(new URL('fixtures/talkers.mjs', import.meta.url), name);
const RELAY = talkers('relay');

test('one child starts beside its spawner if the last like it did nothing but take quick turns with it', async () => {
  expect(await Ractor.with({ worker: 0 }).spawn(talkers('placements')).value()).toEqual({
    atFirst: [1],
    stream: [1],
    busy: [1],
    brief: [1],
    several: [0, 1],
  });
});

test.each([
  ['a chain of 4,000 is cut in few places', true, [2, 20]],
  ['4,000 that are no chain are dealt out in small pieces', false, [40, 200]],
])('%s, and both workers get a fair part', async (_what, isLinked, [fewest, most]) => {
  // Equally busy, so that only their loads count.
  const held = [await occupy(0), await occupy(1)];
  await sleep(5);
  const links = [];
  for (const i of range(4000)) links.push(Ractor.spawn(RELAY, isLinked && i > 0 ? links[i - 1] : Ractor.current));
  const workers = links.map(({ worker }) => worker);
  for (const { release } of held) await release();
  for (const link of isLinked ? links.slice(-1) : links) link.send(0);
  for (let hops = 0; hops < 4000;) hops += await Ractor.receive();

  const cuts = workers.filter((worker, i) => i > 64 && worker !== workers[i - 1]).length;
  expect(cuts).toBeGreaterThan(fewest);
  expect(cuts).toBeLessThan(most);
  for (const number of [0, 1]) expect(workers.filter((worker) => worker === number).length).toBeGreaterThan(1500);
});

test('Ractors that were there before do not make the pieces of a chain larger', async () => {
  const idle = range(2000).map((n) => Ractor.with({ worker: n % 2 }).spawn(RELAY, Ractor.current));
  const held = [await occupy(0), await occupy(1)];
  await sleep(5);
  const links = [];
  for (const i of range(400)) links.push(Ractor.spawn(RELAY, links[i - 1]));
  const onFirst = links.filter(({ worker }) => worker === 0).length;
  for (const ractor of [...idle, ...links]) ractor.kill();
  for (const { release } of held) await release();
  for (const ractor of [...idle, ...links]) await ractor.join();
  expect(Math.abs(onFirst - 200)).toBeLessThan(80);
});

describe('a body that was quick in one burst', () => {
  const SOMETIMES = talkers('sometimes');
  const burstOf = (count, ...args) => range(count).map(() => Ractor.spawn(SOMETIMES, ...args));

  beforeEach(async () => {
    for (const _ of range(10)) for (const ractor of burstOf(1000)) await ractor.join();
  });

  test('is shared out when it turns out to compute', async () => {
    const seen = new Int32Array(new SharedArrayBuffer(8));
    const ractors = burstOf(24, seen);
    for (const ractor of ractors) await ractor.join();
    expect([...seen]).toEqual([1, 1]);
  });

  test('is dealt out evenly again after one burst that waits', async () => {
    const held = [await occupy(0), await occupy(1)];
    await sleep(5);
    const first = burstOf(200);
    for (const ractor of first) ractor.kill();
    await sleep(1);
    const second = burstOf(200);
    const onFirst = second.filter(({ worker }) => worker === 0).length;
    for (const { release } of held) await release();
    for (const ractor of second) await ractor.join();
    expect(Math.abs(onFirst - 100)).toBeLessThan(50);
  });
});

test('a worker no longer counts as busy by the time that its last Ractor is known to have ended', async () => {
  const gate = new Int32Array(new SharedArrayBuffer(4));
  const ractor = Ractor.with({ worker: 0 }).spawn(async (gate) => {
    // Stands in for the system, which may set the worker aside just after it has sent the result.
    void (async () => {
      await Promise.resolve().then().then().then().then();
      Atomics.wait(gate, 0, 0);
    })();
  }, gate);
  await ractor.join();
  const busySince = nodeWords[nodeBase(existingWorker(0)) + BUSY_SINCE];
  Atomics.store(gate, 0, 1);
  Atomics.notify(gate, 0);
  expect(busySince).toBe(0);
});

test('an idle worker takes what a held spawner has kept from the other end', async () => {
  const parent = Ractor.with({ worker: 0 }).spawn(function* () {
    // The gate, the number that have started, and their order.
    const words = new Int32Array(new SharedArrayBuffer(64));
    const note = (words, n) => void Atomics.store(words, 2 + Atomics.add(words, 1, 1), n);
    const holder = Ractor.with({ worker: 1 }).spawn((words) => {
      Atomics.store(words, 0, 1);
      Atomics.wait(words, 0, 1);
    }, words);
    while (Atomics.load(words, 0) === 0);
    const children = [0, 1, 2, 3].map((n) => Ractor.spawn(note, words, n));
    const workers = children.map(({ worker }) => worker);
    Atomics.store(words, 0, 2);
    Atomics.notify(words, 0);
    while (Atomics.load(words, 1) < 4);
    for (const ractor of [holder, ...children]) yield* ractor.join();
    return Array.from(words.subarray(2, 6)).filter((n) => workers[n] === 0);
  });
  const order = await parent.value();
  expect(order.length).toBeGreaterThan(1);
  expect(order).toEqual(
    range(4)
      .reverse()
      .filter((n) => order.includes(n)),
  );
});

test('a worker whose many Ractors only wait leaves a spawner what that is still spawning', async () => {
  const waiting = range(600).map(() => Ractor.with({ worker: 1 }).spawn(RELAY, Ractor.current));
  for (const ractor of waiting) await until(() => ractor.status === 'waiting');
  const bursts = [];
  for (const _ of range(8)) bursts.push(await Ractor.with({ worker: 0 }).spawn(talkers('slowBurst')).value());
  for (const ractor of waiting) ractor.kill();
  for (const ractor of waiting) await ractor.join();
  // The system may have held the spawner after all.
  expect(bursts.filter(({ taken, heldMs, ms }) => taken >= 100 && heldMs <= 1 && ms < 20)).toEqual([]);
});

describe('a busy worker', () => {
  beforeEach(async () => {
    const flag = new Int32Array(new SharedArrayBuffer(4));
    const busy = Ractor.with({ worker: 1 }).spawn(talkers('stayBusy'), flag);
    await until(() => flag[0] === 1 && busyFor(existingWorker(1), now()) > 3);
    return () => (Atomics.store(flag, 0, 2), busy.join());
  });

  test('starts what a spawner has kept if that is held', async () => {
    const parent = Ractor.with({ worker: 0 }).spawn(() => {
      const done = new Int32Array(new SharedArrayBuffer(4));
      const workers = [0, 1, 2, 3].map(() => Ractor.spawn((done) => Atomics.add(done, 0, 1), done).worker);
      while (Atomics.load(done, 0) < 4);
      return workers;
    });
    expect(await parent.value()).toContain(0);
  });

  test('leaves it to a spawner that is getting through them', async () => {
    const parent = Ractor.with({ worker: 0 }).spawn(function* () {
      const work = () => {
        for (const end = performance.now() + 4; performance.now() < end;);
        return Date.now();
      };
      const start = Date.now();
      const kept = Array.from({ length: 50 }, () => Ractor.spawn(work)).filter(({ worker }) => worker === 0);
      const ends = [start];
      for (const child of kept) {
        const end = yield* child.value();
        if (child.worker === 0) ends.push(end);
      }
      return { kept: kept.length, ends: ends.sort() };
    });
    const { kept, ends } = await parent.value();
    expect(kept).toBeGreaterThan(20);
    // The system may have held the spawner after all.
    const wasHeld = ends.some((end, i) => end - ends[i - 1] >= 20);
    expect(wasHeld || ends.length - 1 === kept).toBe(true);
  });
});
