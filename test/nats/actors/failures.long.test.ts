import { once } from 'node:events';
import { rmSync, writeFileSync } from 'node:fs';
import { connect, createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { describe, expect, onTestFinished, test } from 'vitest';
import { natsServer, startServer, startServers } from '../support.js';
import { countersOn, failures, someKeys, until } from './support.js';

const lease = 2000;
const keys = someKeys(12);
const slowly = { restMs: 100 };
const errorsIn = (outcomes) => [...new Set(failures(outcomes).map(({ error }) => error))];
const onlyLosses = (outcomes) =>
  expect(['WorkerLostError', 'UnreachableError']).toEqual(expect.arrayContaining(errorsIn(outcomes)));

function blockUntil(_, file) {
  const word = new Int32Array(new SharedArrayBuffer(4));
  while (!process.getBuiltinModule('node:fs').existsSync(file)) Atomics.wait(word, 0, 0, 10);
}

/** A way to the server that can be made to hold everything back, as a broken network does. */
async function startRelay(server) {
  const sockets = [];
  const relay = createServer((near) => {
    const far = connect(Number(server.url.split(':')[1]), '127.0.0.1');
    for (const [from, to] of [
      [near, far],
      [far, near],
    ]) {
      sockets.push(
        from
          .setNoDelay()
          .on('data', (data) => to.write(data))
          .on('error', () => to.destroy()),
      );
    }
  });
  await once(relay.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => {
    relay.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: `127.0.0.1:${relay.address().port}`,
    cut: () => sockets.forEach((socket) => socket.pause()),
    mend: () => sockets.forEach((socket) => socket.resume()),
  };
}

describe.skipIf(!natsServer)('actors in a cluster outlast', () => {
  test('killed members', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease });
    const [a, b, c] = await Promise.all([counters.host(), counters.host(), counters.host()]);
    await c.keysAt(a, b, c);
    const stop = await c.load(keys, slowly);
    await counters.allServed(keys);
    await Promise.all([a.kill(), b.kill()]);
    await counters.allServed(keys);
    const outcomes = await stop();
    expect(new Set(await c.places(keys))).toEqual(new Set([c.pid]));
    onlyLosses(outcomes);
    counters.check(outcomes);
  });

  test('the death of all hosts', async () => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease: 1000 });
    const [a, caller] = await Promise.all([counters.host(), counters.caller()]);
    await caller.call('k', 'add', 's', 1);
    await a.kill();
    await until(() => caller.call('k', 'where').catch(({ name }) => name === 'UnreachableError'));
    await counters.host();
    expect(await until(() => caller.call('k', 'add', 's', 2).catch(() => false))).toBe(1);
  });

  test.each(['frozen', 'blocked in its main thread'])('a member that is %s past its lease', async (how) => {
    const counters = countersOn(await startServer({ jetstream: true }), { lease });
    const [a, b] = await Promise.all([counters.host(), counters.host()]);
    const [key] = await b.keysAt(a);
    const gate = join(counters.folder, 'gate');
    const errorOf = (call) => call.then(String, ({ name }) => name);
    const running = errorOf(b.call(key, 'waitFor', gate));
    const queued = errorOf(b.call(key, 'add', 'queued', 1));
    await counters.seen({ event: 'wait' });
    await b.places(keys.filter((each) => each !== key));

    const release = join(counters.folder, 'release');
    if (how === 'frozen') a.freeze();
    else void a.run(blockUntil, release);
    const stop = await b.load(keys, slowly);
    expect([await running, await queued]).toEqual(['WorkerLostError', 'WorkerLostError']);
    await counters.allServed(keys);
    writeFileSync(gate, '');
    // Its worker comes to the queued call by itself, and must ask the clock.
    if (how !== 'frozen') await counters.seen({ what: 'waited' });
    writeFileSync(release, '');
    a.resume();
    await counters.seen({ key, pid: a.pid, what: 'disposed' });
    await b.keysAt(a);
    await counters.allServed(keys);
    const outcomes = await stop();

    onlyLosses(outcomes);
    counters.check(outcomes);
    expect(counters.events().filter(({ sender }) => sender === 'queued')).toEqual([]);
    expect(a.stderr).toMatch(/could not renew its lease on 'counters'/);
  });

  test('a member that is cut off, which stops its actors before another starts them', async () => {
    const server = await startServer({ jetstream: true });
    const relay = await startRelay(server);
    const counters = countersOn(server, { lease: 3000 });
    const [a, b] = await Promise.all([counters.host(relay), counters.host()]);
    await b.keysAt(a, b);
    const others = someKeys(40).slice(keys.length);
    const subscribed = others[(await b.places(others)).indexOf(a.pid)];
    const stops = await Promise.all([a.load(keys, slowly), b.load(keys, slowly)]);
    await counters.allServed(keys);
    await a.run(async ({ state }, key) => void (await state.actors.get(key).subscribe().next()), subscribed);
    relay.cut();
    await until(() =>
      b.places(keys).then(
        (pids) => pids.every((pid) => pid === b.pid),
        () => false,
      ),
    );
    await counters.seen({ key: subscribed, event: 'stop' });
    relay.mend();
    await b.keysAt(a, b);
    const outcomes = (await Promise.all(stops.map((stop) => stop()))).flat();
    onlyLosses(outcomes);
    counters.check(outcomes, { keepsState: true });
  });

  test('a short restart of the server, with every activation', async () => {
    const server = await startServer({ jetstream: true });
    const counters = countersOn(server, { lease: 6000 });
    const [a, b] = await Promise.all([counters.host(), counters.host()]);
    await b.keysAt(a, b);
    const stop = await b.load(keys, slowly);
    await counters.allServed(keys);
    const before = counters.events().length;
    await server.kill();
    await server.start();
    await counters.allServed(keys);
    const outcomes = await stop();
    onlyLosses(outcomes);
    counters.check(outcomes, { keepsState: true });
    expect(
      new Set(
        counters
          .events()
          .slice(before)
          .map(({ event }) => event),
      ),
    ).toEqual(new Set(['call']));
  });

  test.each([
    ['with its data', false],
    ['without its data', true],
  ])('a server that is away for longer than the lease, and comes back %s', async (_, isWiped) => {
    const server = await startServer({ jetstream: true });
    const counters = countersOn(server, { lease, className: 'Moved' });
    const [a, b] = await Promise.all([counters.host(), counters.host()]);
    await b.keysAt(a, b);
    const stop = await b.load(keys, slowly);
    await counters.allServed(keys);
    await server.kill();
    await expect(until(() => a.call('k', 'where').catch(({ name }) => name === 'UnreachableError'))).resolves.toBe(
      true,
    );
    for (const member of [a, b]) await until(() => member.run(({ state }) => state.actors.size === 0));
    // What this tests is the passing of the lease.
    await delay(lease / 2);
    if (isWiped) rmSync(join(server.folder, 'jetstream'), { recursive: true });
    await server.start();
    await counters.allServed(keys);
    await until(() => b.keysAt(a, b).catch(() => false));
    const outcomes = await stop();
    onlyLosses(outcomes);
    counters.check(outcomes, { keepsState: true });
  });

  test('the loss of the leader of three servers', async () => {
    const servers = await startServers(3, { jetstream: true });
    const counters = countersOn(servers, { lease: 4000 });
    const from = (first) => [...servers.slice(first), ...servers.slice(0, first)];
    const hosts = await Promise.all([0, 1, 2].map((first) => counters.host(from(first))));
    await hosts[0].keysAt(...hosts);
    const stops = await Promise.all(hosts.map((host) => host.load(keys, { restMs: 300 })));
    await counters.allServed(keys);
    const { account_details: accounts } = await servers[0].monitor('jsz?streams=true');
    const { leader, replicas } = accounts[0].stream_detail[0].cluster;
    expect(replicas).toHaveLength(2);

    await servers[Number(leader.slice(1))].kill();
    // A join needs the store, and so a new leader.
    const late = await until(() => counters.host().catch(() => false));
    await until(() => late.keysAt(late, ...hosts).catch(() => false));
    await counters.allServed(keys);
    const outcomes = (await Promise.all(stops.map((stop) => stop()))).flat();
    onlyLosses(outcomes);
    counters.check(outcomes);
  });
});
