import { describe, expect, test } from 'vitest';
import { natsServer, startMember, startServer } from '../support.js';
import { countersOn, someKeys, until } from './support.js';

describe.skipIf(!natsServer)('actors in a cluster', () => {
  test('work as local ones do', async () => {
    const counters = countersOn(await startServer({ jetstream: true }));
    const [a, b, caller] = await Promise.all([counters.host(), counters.host(), counters.caller()]);

    const odd = ['', '*', '>', 'a.b', 'a.*', ' \r\n', '__proto__', '\ud800', '\ud801', 'é'.repeat(50)];
    for (const [i, member] of [a, b, caller].entries()) {
      expect(await Promise.all(odd.map((key) => member.call(key, 'add', member.id, 1)))).toEqual(odd.map(() => i + 1));
    }
    await until(async () => new Set(await caller.places(someKeys(20))).size === 2);
    const sizes = () => Promise.all([a, b, caller].map((member) => member.run(({ state }) => state.actors.size)));
    await until(async () => (await sizes()).reduce((sum, size) => sum + size) === 30);
    expect((await sizes())[2]).toBe(0);

    const seen = await caller.run(async ({ state: { actors, module }, Ractor, timeout, cluster }) => {
      const counter = actors.get('x');
      const items = [];
      for await (const item of counter.upTo(3000)) items.push(item);
      for await (const item of counter.upTo(Infinity)) if (item === 5) break;
      const error = await counter.fail().catch((thrown) => thrown);
      const refusals = [];
      for (const name of ['onStop', 'count', 'missing']) {
        refusals.push(await (async () => counter[name]())().catch((thrown) => thrown.name));
      }
      return {
        items: [items.length, items.at(-1)],
        error: [error instanceof RangeError, error.message, error.limit],
        refusals,
        store: await module.request.run({ id: 7 }, () => counter.store()),
        cancelled: await timeout(200, counter.waitFor('/no such file')).catch((thrown) => thrown.name),
        handle: await counter.add(Ractor.current).catch((thrown) => thrown.name),
        afterwards: await counter.add('s', 1),
        stopped: await actors.stop('x'),
        offers: (await cluster.members()).map(({ offers }) => offers.join()).toSorted(),
      };
    });
    expect(seen).toEqual({
      items: [3000, 3000],
      error: [true, 'too far', 3],
      refusals: ['TypeError', 'TypeError', 'TypeError'],
      store: { id: 7 },
      cancelled: 'TimeoutError',
      handle: 'UnsendableError',
      afterwards: 1,
      stopped: undefined,
      offers: ['', 'counters', 'counters'],
    });
    const story = counters.events().filter(({ key }) => key === 'x');
    expect(story.map(({ event, what }) => what ?? event).join(' ')).toBe(
      'start streamed streamed wait waited call stop disposed',
    );

    counters.check([], { keepsState: true });
    expect(a.stderr + b.stderr + caller.stderr).toBe('');
  });

  test('a chain of calls that comes back through another member is a deadlock', async () => {
    const counters = countersOn(await startServer({ jetstream: true }));
    const [a, b] = await Promise.all([counters.host(), counters.host()]);
    const [x, y] = await a.keysAt(a, b);
    const deadlock = { name: 'DeadlockError', message: expect.stringMatching(`${x}[^]*${y}|${y}[^]*${x}`) };
    await expect(a.call(x, 'pass', [y, x], 's', 1)).rejects.toMatchObject(deadlock);
    await expect(a.call(x, 'pass', [x], 's', 2)).rejects.toMatchObject({ name: 'DeadlockError' });
    await expect(a.call(x, 'read', y, [x])).rejects.toMatchObject(deadlock);
    expect(await a.call(x, 'pass', [y], 's', 3)).toBe(1);
  });

  test('a host runs only the methods that a proxy has, whatever it is sent', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { className: 'Moved' });
    const host = await counters.host();
    const names = [
      '',
      'constructor',
      '__proto__',
      '__defineGetter__',
      'toString',
      'onStart',
      'onStop',
      'snapshot',
      'restore',
    ];
    const calls = [
      ...names.map((name) => ['r', 0, 'k', name, []]),
      [],
      ['r', 0, 1, 'add', []],
      ['r', 0, 'k', 'add', 1],
    ];
    const errors = await host.run(
      async ({ cluster, id, load }, dist, given) => {
        const member = (await load(`${dist}/cluster.js`)).memberOf(cluster);
        const service = `a${(await load(`${dist}/wire/subjects.js`)).tokenOf('counters')}`;
        return Promise.all(given.map((args) => member.call(id, service, args).catch(({ name }) => name)));
      },
      new URL('../../../dist/nats', import.meta.url).href,
      calls,
    );
    expect(errors).toEqual(calls.map(() => 'TypeError'));
    expect(counters.events().map(({ event }) => event)).toEqual(['start']);
  });

  test('with no host a call is unreachable, and close() gives up only this share', async () => {
    const server = await startServer({ jetstream: true });
    const counters = countersOn(server);
    const caller = await counters.caller();
    const unreachable = { name: 'UnreachableError', message: expect.stringMatching(/no member hosts these actors/) };
    await expect(caller.call('k', 'add')).rejects.toMatchObject(unreachable);

    const [a, b, stranger] = await Promise.all([
      counters.host(),
      counters.host(),
      startMember(server, { name: 'other' }),
    ]);
    const fromAfar = stranger.run(async ({ cluster }) => (await cluster.actors('counters')).get('k').add());
    await expect(fromAfar).rejects.toMatchObject(unreachable);
    const twice = a.run(({ cluster }) =>
      cluster.actors(
        'counters',
        class {
          add() {}
        },
      ),
    );
    await expect(twice).rejects.toThrow(/hosts 'counters' already: for another handle, leave out the class/);

    const [key] = await caller.keysAt(a);
    await caller.call(key, 'add', 's', 1);
    await a.run(({ state }) => state.actors.close());
    await expect(a.call(key, 'add')).rejects.toMatchObject({ name: 'ClosedError' });
    expect(await caller.call(key, 'add', 's', 2)).toBe(2);
    await b.leave();
    expect(counters.events().findLast((event) => event.key === key && event.event !== 'note').event).toBe('stop');
    await expect(caller.call(key, 'add')).rejects.toMatchObject(unreachable);
    counters.check([], { keepsState: true });
  });

  test('need JetStream, and pools do not', async () => {
    const member = await startMember(await startServer(), { name: 'test' });
    await expect(member.run(({ cluster }) => cluster.actors('counters'))).rejects.toThrow(/start nats-server with -js/);
    const doubled = member.run(async ({ cluster, Pool }) => {
      await cluster.offer('double', new Pool((x) => 2 * x));
      return cluster.pool('double').run(21);
    });
    expect(await doubled).toBe(42);
  });
});
