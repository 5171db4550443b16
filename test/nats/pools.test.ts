import { AsyncLocalStorage } from 'node:async_hooks';
import { carry, ClosedError, entry, Pool, PoolFullError, Port, RactorError, Ractor, run, timeout } from 'manycore';
import { sleep, TimeoutError, UnreachableError, UnsendableError } from 'manycore';
import { joinCluster } from 'manycore/nats';
import { describe, expect, onTestFinished, test } from 'vitest';
import { AN_HOUR, collect, errorOf, PATIENTLY, range } from '../support/common.js';
import { connectTo, joinHere, natsServer, newHistory, startOffering, startServer, TASKS } from './support.js';

function newPool(options = {}) {
  const pool = new Pool(entry(TASKS), { concurrency: 2, ...options });
  onTestFinished(() => pool.kill());
  return pool;
}

/** Two members in this process, of which one offers the tasks. */
async function setUp({ poolOptions = {}, options = {}, hostOptions = options, config = [] } = {}) {
  const server = await startServer({ config });
  const [host, caller] = await Promise.all([joinHere(server, hostOptions), joinHere(server, options)]);
  const pool = newPool(poolOptions);
  const withdraw = await host.offer('tasks', pool);
  return { server, host, caller, pool, withdraw, tasks: caller.pool('tasks') };
}

describe.skipIf(!natsServer)('a call', () => {
  test('gives its result, to async code and to a generator, also from the member that offers it', async () => {
    const { tasks, host } = await setUp();
    const value = { map: new Map([[1n, new Date(5)]]), bytes: Uint8Array.of(1, 2), list: [undefined, -0] };
    expect(await tasks.run('echo', value)).toEqual(value);
    expect(await host.pool('tasks').run('echo', 2)).toBe(2);
    const inThread = run(function* () {
      return yield* tasks.run('echo', 3);
    });
    expect(await inThread).toBe(3);
    expect(await Promise.all(range(6000).map((i) => tasks.run('echo', i)))).toEqual(range(6000));
  });

  test("fails with the body's error, its class and its fields", async () => {
    const { tasks } = await setUp();
    const error = await errorOf(tasks.run('fail'));
    expect(error).toBeInstanceOf(RangeError);
    expect(error).toMatchObject({ message: 'too wide', code: 'E_WIDE', at: [1], cause: expect.any(TypeError) });
    expect(error.stack).toContain('tasks.mjs');
    expect(await errorOf(tasks.run('function'))).toBeInstanceOf(UnsendableError);
  });

  test('that has run never fails with UnreachableError, even if its body did', async () => {
    const error = await errorOf((await setUp()).tasks.run('unreachable'));
    expect(error).not.toBeInstanceOf(UnreachableError);
    expect(error).toBeInstanceOf(RactorError);
    expect(error.cause).toBeInstanceOf(UnreachableError);
  });

  test('refuses handles, shared memory and functions by name', async () => {
    const { tasks } = await setUp();
    for (const [value, name] of [
      [new Port(), /Port/],
      [new SharedArrayBuffer(1), /SharedArrayBuffer/],
      [() => {}, /function/],
    ]) {
      const error = await errorOf(tasks.run('echo', { value }));
      expect(error).toBeInstanceOf(UnsendableError);
      expect(error.message).toMatch(name);
      expect(error.message).toContain('[1].value');
    }
  });

  test('is cancelled there by a timeout or a signal', async () => {
    const { tasks } = await setUp();
    const history = newHistory();
    const controller = new AbortController();
    const aborted = errorOf(tasks.with({ signal: controller.signal }).run('work', 'a', AN_HOUR, history.file));
    const call = tasks.run('work', 'b', AN_HOUR, history.file);
    await history.until('start', 2);
    controller.abort(new Error('enough'));
    expect((await aborted).message).toBe('enough');
    expect(await errorOf(timeout(1, call))).toBeInstanceOf(TimeoutError);
    await history.until('cancelled', 2);
    expect((await errorOf(tasks.with({ signal: controller.signal }).run('echo'))).message).toBe('enough');
  });

  test('carries stores, also through a member whose main thread has not carried their name', async () => {
    const server = await startServer();
    await startOffering(server);
    const tasks = (await joinHere(server)).pool('tasks');
    const requestId = carry('requestId', new AsyncLocalStorage());
    const stores = [{ id: 1 }, undefined, 'three'];
    expect(await Promise.all(stores.map((store) => requestId.run(store, () => tasks.run('store'))))).toEqual(stores);
    expect(await collect(requestId.run('m', () => tasks.map([['store'], ['store']])))).toEqual(['m', 'm']);
    const error = await errorOf(requestId.run({ fn() {} }, () => tasks.run('store')));
    expect(error.message).toMatch(/"requestId".*store\.fn/);
  });

  test('can be made and served in a Ractor, whose end takes it out of the cluster', async () => {
    const { server, caller } = await setUp();
    const ractor = Ractor.spawn(entry(new URL('fixtures/in-ractor.mjs', import.meta.url)), server.url);
    expect(await ractor.value()).toEqual([1, 42, 3]);
    await expect.poll(async () => (await caller.members()).length, PATIENTLY).toBe(2);
  });
});

describe.skipIf(!natsServer)('map and stream', () => {
  test('map gives results in order, reads lazily, ignores maxQueue, and cancels what is left', async () => {
    const { tasks, pool } = await setUp({ poolOptions: { maxQueue: 0 } });
    expect(await collect(tasks.map(range(200).map((i) => ['echo', i])))).toEqual(range(200));
    let read = 0;
    const endless = (function* () {
      for (;;) yield ['work', read, read++ === 0 ? 0 : AN_HOUR];
    })();
    for await (const { label } of tasks.map(endless)) {
      expect(label).toBe(0);
      break;
    }
    expect(read).toBeLessThan(12);
    await expect.poll(() => pool.running, PATIENTLY).toBe(0);
    expect(await errorOf(collect(tasks.map([['echo', 1], ['fail']])))).toBeInstanceOf(RangeError);
  });

  test('a stream gives its items, then its error', async () => {
    const { tasks } = await setUp();
    expect(await collect(tasks.stream('count', 5000))).toEqual(range(5000));
    expect(await collect(tasks.stream('count', 0))).toEqual([]);
    const items = tasks.stream('count', 1, { fails: true });
    expect(await items.next()).toEqual({ done: false, value: 0 });
    expect((await errorOf(items.next())).code).toBe('E_WIDE');
    expect((await errorOf(tasks.stream('echo', 1).next())).message).toMatch(/use run\(\)/);
    expect((await errorOf(tasks.run('count', 1))).message).toMatch(/stream\(\)/);
  });

  test('a stream runs only a window ahead of its reader, and stops when the loop is left', async () => {
    const { tasks } = await setUp();
    const history = newHistory();
    for await (const item of tasks.stream('count', Infinity, { file: history.file })) {
      await sleep(300);
      expect(item).toBe(0);
      break;
    }
    await history.until('stopped');
    expect(Number(history.lines()[0].split(' ')[1])).toBeLessThan(2100);
  });
});

describe.skipIf(!natsServer)('large values', () => {
  test.each([[[]], [['max_payload: 2048']]])('go in pieces, on a server with %j', async (config) => {
    const { tasks } = await setUp({ config });
    const sizes = config.length > 0 ? [1700, 1756, 1757, 2048, 100_000] : [9000, 20_000, 262_144, 2 ** 20, 9_000_000];
    const values = sizes.map((size) => Buffer.alloc(size, `of ${size}`));
    const echoes = await Promise.all(values.map((value) => tasks.run('echo', value)));
    expect(echoes.map((echo, i) => values[i].equals(echo))).toEqual(sizes.map(() => true));
    const size = sizes.at(-1) / 4;
    const items = await collect(tasks.stream('count', 5, { size }));
    expect(items.map(({ i, bytes }) => Buffer.alloc(size, i).equals(bytes) && i)).toEqual(range(5));
  });

  test('are refused beyond the maxBytes of either member', async () => {
    const { tasks, host, caller } = await setUp({ options: { maxBytes: 5000 }, hostOptions: { maxBytes: 50_000 } });
    await caller.offer('small', newPool());
    const calls = [
      () => tasks.run('echo', Buffer.alloc(6000)),
      () => tasks.run('bytes', 6000),
      () => tasks.run('bytes', 60_000),
      () => collect(tasks.stream('count', 2, { size: 6000 })),
      () => host.pool('small').run('echo', Buffer.alloc(6000)),
    ];
    for (const call of calls) {
      expect(await errorOf(call())).toMatchObject({
        code: 'ERR_UNSENDABLE',
        message: expect.stringMatching(/maxBytes/),
      });
    }
    expect(await tasks.run('bytes', 4000)).toHaveLength(4000);
  });
});

describe.skipIf(!natsServer)('room', () => {
  test('a slow member collects no backlog, even just after quick calls', async () => {
    const server = await startServer();
    const start = (SLOW) => startOffering(server, {}, { env: { SLOW } });
    const [slow] = await Promise.all([start(String(AN_HOUR)), start('1')]);
    const controller = new AbortController();
    const tasks = (await joinHere(server)).pool('tasks').with({ signal: controller.signal });
    await Promise.all(range(3000).map((i) => tasks.run('echo', i)));
    let done = 0;
    const calls = Promise.allSettled(range(100).map((i) => tasks.run('work', i).then(() => done++)));
    await expect.poll(() => done, PATIENTLY).toBe(99);
    expect(await slow.run(({ state }) => [state.pool.running, state.pool.queued])).toEqual([1, 0]);
    controller.abort();
    await calls;
  });

  test('callers that wait take turns', async () => {
    const { server, tasks } = await setUp({ poolOptions: { concurrency: 1 } });
    const other = (await joinHere(server)).pool('tasks');
    let done = 0;
    const many = Promise.all(range(40).map((i) => tasks.run('work', i, 20).then(() => done++)));
    await other.run('echo');
    expect(done).toBeLessThan(30);
    await many;
  });

  test("calls beyond every member's maxQueue get PoolFullError", async () => {
    const { tasks, server } = await setUp({ poolOptions: { concurrency: 1, maxQueue: 2 } });
    await (await joinHere(server)).offer('tasks', newPool({ concurrency: 1, maxQueue: 1 }));
    const controller = new AbortController();
    const errors = [];
    const limited = tasks.with({ signal: controller.signal });
    const calls = range(12).map((i) => limited.run('work', i, AN_HOUR).catch((error) => errors.push(error)));
    await expect.poll(() => errors.length, PATIENTLY).toBe(7);
    expect(await errorOf(limited.run('echo'))).toBeInstanceOf(PoolFullError);
    expect(errors).toEqual(range(7).map(() => expect.any(PoolFullError)));
    controller.abort();
    await Promise.all(calls);
  });

  test("the pool's own callers take room too, and give it back", async () => {
    const { tasks, pool } = await setUp({ poolOptions: { concurrency: 1 } });
    const order = [];
    await Promise.all([pool.run('work', 0, 100), tasks.run('echo')].map((call, i) => call.then(() => order.push(i))));
    expect(order).toEqual([0, 1]);
  });
});

describe.skipIf(!natsServer)('offers and members', () => {
  test('a name that nobody offers is unreachable, as after a withdrawal or the close of its pool', async () => {
    const { tasks, caller, host, withdraw, pool } = await setUp();
    const unreachable = { code: 'ERR_UNREACHABLE', message: expect.stringMatching(/not run: nobody offers/) };
    expect(await errorOf(caller.pool('other').run())).toMatchObject(unreachable);
    expect(await errorOf(caller.pool('other').stream().next())).toMatchObject(unreachable);
    const running = tasks.run('work', 'a', 200);
    await expect.poll(() => pool.running, PATIENTLY).toBe(1);
    expect((await errorOf(host.offer('tasks', pool))).message).toMatch(/already: withdraw/);
    await withdraw();
    expect(await errorOf(tasks.run('echo'))).toMatchObject(unreachable);
    expect((await running).label).toBe('a');
    await host.offer('tasks', pool);
    await withdraw();
    expect(await tasks.run('echo', 1)).toBe(1);
    await pool.close();
    expect(await errorOf(tasks.run('echo'))).toBeInstanceOf(UnreachableError);
    expect(await errorOf(host.offer('tasks', pool))).toBeInstanceOf(ClosedError);
  });

  test('any string names an offer or a cluster, and no two meet', async () => {
    const server = await startServer();
    const names = [
      'a',
      'A',
      'a.b',
      'a.*',
      '>',
      '*',
      'a b\r\n',
      '',
      'é😀',
      '\ud800',
      '\ud801',
      '__proto__',
      'x'.repeat(4096),
    ];
    const cluster = await joinHere(server);
    const pool = newPool();
    for (const [i, name] of names.entries()) {
      expect(await errorOf(cluster.pool(name).run('echo'))).toBeInstanceOf(UnreachableError);
      await cluster.offer(name, pool);
      expect(await cluster.pool(name).run('echo', i)).toBe(i);
    }
    expect((await cluster.members())[0].offers).toEqual(names);
    const others = await Promise.all(['*', '>', 'test.to', 'Test', 'test '].map((name) => joinHere(server, { name })));
    for (const other of others) {
      expect(await other.members()).toHaveLength(1);
      expect(await errorOf(other.pool('a').run('echo'))).toBeInstanceOf(UnreachableError);
    }
  });

  test('members() lists each with its host, offers and load', async () => {
    const { tasks, server, pool } = await setUp();
    const call = errorOf(tasks.run('work', 0, AN_HOUR));
    await expect.poll(() => pool.running, PATIENTLY).toBe(1);
    const members = await (await joinHere(server)).members();
    const each = { id: expect.any(String), host: expect.any(String), offers: [], load: 0 };
    expect(members.toSorted((a, b) => a.load - b.load)).toEqual([each, each, { ...each, offers: ['tasks'], load: 1 }]);
    await pool.kill();
    expect((await call).code).toBe('ERR_KILLED');
  });

  test('leave() finishes the calls that it serves and has made, and leaves the connection as it was', async () => {
    const { server, caller, tasks } = await setUp();
    const connection = await connectTo(server);
    const leaver = await joinCluster(connection, { name: 'test' });
    await leaver.offer('tasks', newPool());
    const own = leaver.pool('tasks');
    let done = 0;
    const made = Promise.all(range(6).map((i) => own.run('work', i, 30).then(() => done++)));
    const served = Promise.all(range(60).map((i) => tasks.run('work', i, 5)));
    await leaver[Symbol.asyncDispose]();
    expect(done).toBe(6);
    await Promise.all([made, served, leaver.leave()]);
    expect(await caller.members()).toHaveLength(2);
    for (const late of [own.run('echo'), leaver.members(), leaver.offer('x', newPool())]) {
      expect(await errorOf(late)).toBeInstanceOf(ClosedError);
    }
    await connection.flush();
    const { connections } = await server.monitor(`connz?cid=${connection.info.client_id}`);
    expect(connections[0].subscriptions).toBe(0);
  });

  test.each(['host', 'caller'])('leave() of the %s ends a stream that nobody reads', async (who) => {
    const members = await setUp({ options: { lease: 1000 } });
    const items = members.tasks.stream('count', Infinity);
    await items.next();
    await members[who].leave();
    expect(await errorOf(collect(items))).toBeInstanceOf(ClosedError);
    await expect.poll(() => members.pool.running, PATIENTLY).toBe(0);
  });

  test('an idle cluster sends nothing', async () => {
    const { server, tasks } = await setUp({ options: { lease: 1000 } });
    await tasks.run('echo');
    await sleep(200);
    const before = (await server.monitor('varz')).in_msgs;
    await sleep(400);
    expect((await server.monitor('varz')).in_msgs).toBe(before);
  });
});

describe.skipIf(!natsServer)('misuse', () => {
  test('says what is wrong, and what to do', async () => {
    const server = await startServer();
    const connection = await connectTo(server);
    const cluster = await joinCluster(connection, { name: 'test' });
    const cases = [
      [() => joinCluster(undefined, { name: 'a' }), /npm install @nats-io\/transport-node/],
      [() => joinCluster(Promise.resolve(connection), { name: 'a' }), /await connect\(\)/],
      [async () => joinCluster(await connectTo(server, { noEcho: true }), { name: 'a' }), /without the noEcho/],
      [() => joinCluster(connection), /\{ name: 'shop' \}/],
      [() => joinCluster(connection, { name: 'a', leese: 1 }), /no option "leese"/],
      [() => joinCluster(connection, { name: 'a', lease: 5 }), /from 100 to/],
      [() => joinCluster(connection, { name: 'a', lease: NaN }), /lease/],
      [() => joinCluster(connection, { name: 'a', maxBytes: '1mb' }), /maxBytes.*whole number/],
      [() => cluster.offer('a', () => {}), /new Pool\(body\)/],
      [() => cluster.offer(newPool()), /takes a name first/],
      [() => cluster.pool('x'.repeat(5000)), /at most 4096/],
      [() => cluster.pool('a').with({ retries: -1 }), /whole number of 0 or more/],
      [() => cluster.pool('a').with({ body() {} }), /no option "body"/],
      [() => cluster.pool('a').map(5), /takes an iterable/],
    ];
    for (const [misuse, advice] of cases) await expect(async () => misuse()).rejects.toThrow(advice);
    await connection.close();
    expect(await errorOf(joinCluster(connection, { name: 'a' }))).toBeInstanceOf(UnreachableError);
  });

  test('a NATS user without permission is told which subjects to allow, and that is enough', async () => {
    const user = (name, subject) =>
      `{ user: ${name}, password: p, permissions: { publish: "${subject}", subscribe: "${subject}" } }`;
    const config = [`authorization { users: [${user('other', 'x')}, ${user('right', 'manycore.shop.>')}] }`];
    const server = await startServer({ config });
    const join = async (user) => joinCluster(await connectTo(server, { user, pass: 'p' }), { name: 'shop' });
    expect((await errorOf(join('other'))).message).toContain('publish and subscribe to "manycore.shop.>"');
    const cluster = await join('right');
    await cluster.offer('tasks', newPool());
    expect(await cluster.pool('tasks').run('echo', 1)).toBe(1);
  });
});
