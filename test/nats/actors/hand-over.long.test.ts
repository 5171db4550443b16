import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { shardOf } from '../../../dist/nats/actors/table.js';
import { natsServer, startServer } from '../support.js';
import { countersOn, failures, someKeys, until } from './support.js';

const keysInShardOf = (key, count) =>
  someKeys(5000)
    .filter((other) => other !== key && shardOf(other) === shardOf(key))
    .slice(0, count);

describe.skipIf(!natsServer)('a hand-over', () => {
  test.each([
    ['Saved', {}],
    ['Moved', {}],
    ['Moved', { through: 2 }],
  ])('fails no call and keeps their order, as members come and go: %s %o', async (className, settings) => {
    const counters = countersOn(await startServer({ jetstream: true }), { className });
    const keys = someKeys(24);
    const [a, caller] = await Promise.all([counters.host(), counters.caller()]);
    const loads = [await caller.load(keys, { restMs: 40, ...settings }), await a.load(keys, { restMs: 40 })];
    await counters.allServed(keys);
    const [b, c] = await Promise.all([counters.host(), counters.host()]);
    await caller.keysAt(a, b, c);
    const outcomes = await loads[1]();
    const [d] = await Promise.all([counters.host(), a.leave(), b.leave()]);
    await counters.allServed(keys);
    await c.leave();
    expect(new Set(await caller.places(keys))).toEqual(new Set([d.pid]));
    outcomes.push(...(await loads[0]()));

    expect(failures(outcomes)).toEqual([]);
    counters.check(outcomes, { keepsState: true });
    const kinds = new Set(counters.events().map(({ event }) => event));
    expect([kinds.has('restore'), kinds.has('stop')]).toEqual([className === 'Moved', className === 'Saved']);
    expect([a, b, c, d, caller].map(({ stderr }) => stderr).join('')).toBe('');
  });

  test('waits for a long call without holding up other keys, and is turned round if the taker leaves', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), {
      className: 'Moved',
      options: { interleave: true },
    });
    const a = await counters.host();
    // A join takes the last shards.
    const busy = someKeys(100).find((key) => shardOf(key) > 200);
    const [neighbour] = keysInShardOf(busy, 1);
    const gate = join(counters.folder, 'gate');
    await a.call(neighbour, 'add', 's', 1);
    const waiting = a.call(busy, 'waitFor', gate);
    await counters.seen({ event: 'wait' });

    const b = await counters.host();
    expect(await a.places([busy, neighbour])).toEqual([a.pid, b.pid]);
    await a.call(neighbour, 'add', 's', 2);
    await b.leave();
    expect(await a.places([busy, neighbour])).toEqual([a.pid, a.pid]);

    const c = await counters.host();
    const left = a.leave();
    expect(await c.places([busy, neighbour])).toEqual([a.pid, c.pid]);
    writeFileSync(gate, '');
    await Promise.all([waiting, left]);
    expect(await c.places([busy])).toEqual([c.pid]);
    expect(await c.call(neighbour, 'add', 's', 3)).toBe(3);
    counters.check([], { keepsState: true });
  });

  test.each(['giver', 'taker'])('whose %s is killed half-way leaves the other its keys', async (victim) => {
    const settings = { lease: 2000, className: 'Moved', options: { interleave: true } };
    const counters = countersOn(await startServer({ jetstream: true }), settings);
    const [giver, caller] = await Promise.all([counters.host(), counters.caller()]);
    const busy = someKeys(100).find((key) => shardOf(key) > 200);
    const keys = [busy, ...keysInShardOf(busy, 1)];
    await Promise.all(keys.map((key) => caller.call(key, 'add', 's', 1)));
    caller.call(busy, 'waitFor', join(counters.folder, 'gate')).catch(() => {});
    await counters.seen({ event: 'wait' });
    const taker = await counters.host();
    expect(await caller.places(keys)).toEqual([giver.pid, taker.pid]);

    await { giver, taker }[victim].kill();
    await until(() => caller.places(keys).catch(() => false));
    const counts = await Promise.all(keys.map((key) => caller.call(key, 'add', 's', 2)));
    expect(counts).toEqual(victim === 'giver' ? [1, 2] : [2, 1]);
    counters.check();
  });

  test("a caller's leave() ends a stream that it has left half read", async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease: 2000 });
    const [, caller] = await Promise.all([counters.host(), counters.caller()]);
    await caller.run(async ({ state }) => void (await (state.stream = state.actors.get('y').upTo(Infinity)).next()));
    await caller.leave();
    const readOn = caller.run(async ({ state }) => {
      while (!(await state.stream.next()).done);
    });
    await expect(readOn).rejects.toMatchObject({ name: 'ClosedError' });
  });

  test('at leave() finishes a stream that moves, and ends those that stand still', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease: 2000 });
    const [a, caller] = await Promise.all([counters.host(), counters.caller()]);
    await caller.run(async ({ state }) => {
      const { actors } = state;
      state.streams = [actors.get('x').subscribe(), actors.get('y').upTo(Infinity), actors.get('z').upTo(10_000)];
      await Promise.all(state.streams.map((stream) => stream.next()));
    });
    const b = await counters.host();
    const read = (at) =>
      caller.run(async ({ state }, index) => {
        let last;
        for await (last of state.streams[index]);
        return last;
      }, at);
    const [last] = await Promise.all([read(2), a.leave()]);
    expect(last).toBe(10_000);
    const closed = {
      name: 'ClosedError',
      message: expect.stringMatching(/had stood still for a lease.*call it again/),
    };
    for (const at of [0, 1]) await expect(read(at)).rejects.toMatchObject(closed);
    expect(await caller.places(['x', 'y', 'z'])).toEqual([b.pid, b.pid, b.pid]);
    expect(await caller.run(({ state }) => state.actors.get('x').subscribe().next())).toEqual({
      done: false,
      value: 'hello',
    });
    counters.check([], { keepsState: true });
  });

  test('lets onStop call other actors, of the same shard too', async () => {
    const counters = countersOn(await startServer({ jetstream: true }));
    const a = await counters.host();
    const guests = [...keysInShardOf('room', 3), ...someKeys(10)];
    await Promise.all([a.call('room', 'where'), ...guests.map((key) => a.call(key, 'tellAtStop', 'room'))]);
    const b = await counters.host();
    await a.leave();
    expect(await b.call('room', 'add', 's', 1)).toBe(guests.length + 1);
    expect(a.stderr + b.stderr).toBe('');
  });

  test('does not hang on an onStop that waits for its own actor', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease: 1500 });
    const a = await counters.host();
    await a.call('self', 'tellAtStop', 'self');
    await a.leave();
    expect(await until(() => a.stderr)).toMatch(/onStop\(\) of the actor 'self' .* failed:\n.*stopping for two leases/);
  });

  test('saves by onStop an actor whose snapshot cannot be sent or restored', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { className: 'Moved' });
    const a = await counters.host();
    const keys = ['handle', 'homesick'];
    await Promise.all(keys.map((key) => a.call(key, 'add', 's', 1)));
    const b = await counters.host();
    await a.leave();
    expect(await Promise.all(keys.map((key) => b.call(key, 'add', 's', 2)))).toEqual([2, 2]);
    await until(() => a.stderr && b.stderr);
    expect(a.stderr).toMatch(/'handle' of 'counters' has a snapshot that cannot go to another member.*Actors/);
    expect(b.stderr).toMatch(/'homesick' of 'counters' could not be restored from its snapshot: this is not home/);
  });
});
