// Members are processes of their own here, and are killed, frozen and cut off.
import { sleep, UnreachableError, WorkerLostError } from 'manycore';
import { joinCluster } from 'manycore/nats';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, collect, errorOf, PATIENTLY, range } from '../support/common.js';
import { connectTo, joinHere, natsServer, newHistory, startMember, startOffering, startServer } from './support.js';
import { startServers } from './support.js';

const lease = 1000;

const pidOf = (line: string) => Number(line.split(' ')[2]);

/** Makes numbered calls, a few at a time, until `stop`, which checks what each gave against what the members did. */
function keepCalling(tasks, history) {
  const outcomes = [];
  let isStopped = false;
  let done = 0;
  const loops = range(4).map(async () => {
    while (!isStopped) {
      const label = outcomes.push(undefined) - 1;
      outcomes[label] = await tasks.run('work', label, 3, history.file).catch((error) => error);
      if (outcomes[label] instanceof Error) await sleep(10);
      else done++;
    }
  });
  return {
    async progress() {
      const before = done;
      await expect.poll(() => done, PATIENTLY).toBeGreaterThan(before + 30);
    },
    async stop() {
      isStopped = true;
      await Promise.all(loops);
      const starts = history.lines('start').map((line) => Number(line.split(' ')[1]));
      expect(new Set(starts).size).toBe(starts.length);
      for (const [label, outcome] of outcomes.entries()) {
        if (outcome instanceof UnreachableError) expect(starts).not.toContain(label);
        else if (!(outcome instanceof WorkerLostError)) expect(outcome.label).toBe(label);
      }
      return outcomes.filter((outcome) => outcome instanceof Error);
    },
  };
}

describe.skipIf(!natsServer)('a member', () => {
  test('that is killed fails its calls within the lease, unless they have retries', async () => {
    const server = await startServer();
    const [first, second] = await Promise.all(range(2).map(() => startOffering(server, { lease }, { concurrency: 4 })));
    await second.run(({ state }) => state.withdraw());
    const cluster = await joinHere(server, { lease });
    const tasks = cluster.pool('tasks');
    const history = newHistory();
    const once = errorOf(tasks.run('work', 'once', AN_HOUR, history.file));
    const again = tasks.with({ retries: 1 }).run('work', 'again', 2 * lease, history.file);
    const items = tasks.with({ retries: 1 }).stream('count', 2, { pause: AN_HOUR });
    await Promise.all([items.next(), history.until('start', 2)]);
    await second.run(({ cluster, state }) => cluster.offer('tasks', state.pool).then(() => {}));
    first.child.kill('SIGKILL');
    // The 200 ms are for a busy machine.
    expect(await Promise.race([once, sleep(lease + 200)])).toBeInstanceOf(WorkerLostError);
    expect(await errorOf(items.next())).toBeInstanceOf(WorkerLostError);
    expect((await again).pid).toBe(second.child.pid);
    expect(history.lines('start once')).toHaveLength(1);
    expect((await cluster.members()).map(({ id }) => id)).not.toContain(first.id);
  });

  test('that is lost leaves a call with retries and nowhere to go WorkerLostError, since it may have run', async () => {
    const server = await startServer();
    const member = await startOffering(server, { lease: 500 });
    const history = newHistory();
    const tasks = (await joinHere(server, { lease: 500 })).pool('tasks').with({ retries: 3 });
    const call = errorOf(tasks.run('work', 0, AN_HOUR, history.file));
    await history.until('start');
    await member.kill();
    expect(await call).toBeInstanceOf(WorkerLostError);
    expect(await errorOf(tasks.run('echo'))).toBeInstanceOf(UnreachableError);
  });

  test('that is alive may take many leases, whatever its own lease is, and so may the wait for it', async () => {
    const server = await startServer();
    await startOffering(server);
    const tasks = (await joinHere(server, { lease: 600 })).pool('tasks');
    const results = await Promise.all([tasks.run('work', 'long', 1500), tasks.run('work', 'queued', 0)]);
    expect(results.map(({ label }) => label)).toEqual(['long', 'queued']);
  });

  test('that is frozen is given no more calls, and once resumed starts none that were given up', async () => {
    const server = await startServer();
    const [frozen] = await Promise.all(range(2).map(() => startOffering(server, { lease }, { concurrency: 4 })));
    const cluster = await joinHere(server, { lease });
    const tasks = cluster.pool('tasks');
    const history = newHistory();
    frozen.freeze();
    const calls = await Promise.allSettled(range(40).map((i) => tasks.run('work', i, 0, history.file)));
    const lost = calls.filter(({ status }) => status === 'rejected');
    expect(lost.length).toBeGreaterThan(0);
    for (const { reason } of lost) expect(reason).toBeInstanceOf(WorkerLostError);
    for (const i of range(20)) expect(await tasks.run('echo', i)).toBe(i);
    expect(await cluster.members()).toHaveLength(2);

    frozen.resume();
    await expect.poll(() => tasks.run('pid'), PATIENTLY).toBe(frozen.child.pid);
    expect(await cluster.members()).toHaveLength(3);
    expect(history.lines('start').map(pidOf)).not.toContain(frozen.child.pid);
  });

  test('that pauses for less than the lease loses nothing', async () => {
    const server = await startServer();
    const member = await startOffering(server, { lease });
    const tasks = (await joinHere(server, { lease: 3000 })).pool('tasks');
    member.freeze();
    const calls = Promise.all(range(5).map((i) => tasks.run('echo', i)));
    await sleep(500);
    member.resume();
    expect(await calls).toEqual(range(5));
  });
});

describe.skipIf(!natsServer)('a caller', () => {
  test.each(['kill', 'freeze'])('has its calls cancelled after a %s', async (end) => {
    const server = await startServer();
    const [, caller] = await Promise.all([
      startOffering(server, { lease }, { concurrency: 2 }),
      startMember(server, { name: 'test', lease }),
    ]);
    const history = newHistory();
    await caller.run(({ cluster, state }, file) => {
      const tasks = cluster.pool('tasks');
      state.items = tasks.stream('count', Infinity, { file });
      state.call = tasks.run('work', 0, 3_600_000, file).catch((error) => error.code);
      return state.items.next();
    }, history.file);
    await history.until('start');
    await caller[end]();
    await Promise.all([history.until('cancelled'), history.until('stopped')]);
    if (end === 'kill') return;
    caller.resume();
    expect(await caller.run(({ state }) => state.call)).toBe('ERR_WORKER_LOST');
  });

  test('that is held past its lease still gets the answer that came meanwhile', async () => {
    const server = await startServer();
    await startOffering(server);
    const connection = await connectTo(server);
    const tasks = (await joinCluster(connection, { name: 'test', lease: 400 })).pool('tasks');
    const call = tasks.run('work', 'a', 20);
    await connection.flush();
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 900);
    expect((await call).label).toBe('a');
  });

  test('that closes its connection fails its calls at once, each by whether it may have run', async () => {
    const server = await startServer();
    await startOffering(server);
    const connection = await connectTo(server);
    const cluster = await joinCluster(connection, { name: 'test', lease: AN_HOUR });
    const tasks = cluster.pool('tasks');
    const history = newHistory();
    const [running, waiting] = range(2).map((i) => tasks.run('work', i, AN_HOUR, history.file));
    await history.until('start');
    await expect.poll(() => waiting.describe(), PATIENTLY).toMatch(/queued/);
    const errors = Promise.all([running, waiting].map(errorOf));
    await connection.close();
    expect((await errors).map(({ code }) => code)).toEqual(['ERR_WORKER_LOST', 'ERR_UNREACHABLE']);
    expect(await errorOf(tasks.with({ retries: 1 }).run('echo'))).toBeInstanceOf(UnreachableError);
    expect(await errorOf(cluster.members())).toBeInstanceOf(UnreachableError);
    await cluster.leave();
  });

  test('that the server cuts off as a slow consumer gets every answer all the same', async () => {
    const server = await startServer({ config: ['max_pending: 1100000', 'write_deadline: "100ms"'] });
    const [, caller] = await Promise.all([
      startOffering(server, {}, { concurrency: 8 }),
      startMember(server, { name: 'test', lease: 4000 }),
    ]);
    const sizes = caller.run(async ({ cluster, connection }) => {
      const calls = [1, 2, 3, 4].map(() => cluster.pool('tasks').run('bytes', 3_000_000));
      await connection.flush();
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 700);
      return (await Promise.all(calls)).map((bytes) => bytes.length);
    });
    expect(await sizes).toEqual(range(4).map(() => 3_000_000));
    expect((await server.monitor('varz')).slow_consumers).toBeGreaterThan(0);
  });
});

describe.skipIf(!natsServer)('the server', () => {
  test('may restart within the lease: long calls and streams go on, and no call hangs or runs twice', async () => {
    const server = await startServer();
    const options = { lease: 3000 };
    await Promise.all(range(2).map(() => startOffering(server, options, { concurrency: 4 })));
    const cluster = await joinHere(server, options);
    const tasks = cluster.pool('tasks');
    const [history, long] = [newHistory(), newHistory()];
    const items = collect(tasks.stream('count', 300, { pause: 3 }));
    const calls = [500, 1500].map((ms) => tasks.run('work', ms, ms, long.file));
    const load = keepCalling(tasks, history);
    await Promise.all([long.until('start', 2), load.progress()]);

    await server.kill();
    await expect.poll(() => errorOf(cluster.members()), PATIENTLY).toBeInstanceOf(UnreachableError);
    expect((await errorOf(tasks.run('echo'))).message).toMatch(/was not run: there is no connection/);
    const patient = tasks.with({ retries: 1 }).run('echo', 'later');
    await long.until('end');
    await server.start();

    expect(await patient).toBe('later');
    expect((await Promise.all(calls)).map(({ label }) => label)).toEqual([500, 1500]);
    expect(await items).toEqual(range(300));
    await load.progress();
    await load.stop();
  });

  test('may stay away: every call ends, and members cancel theirs', async () => {
    const server = await startServer();
    await startOffering(server, { lease });
    const cluster = await joinHere(server, { lease });
    const history = newHistory();
    const calls = range(3).map((i) => cluster.pool('tasks').run('work', i, AN_HOUR, history.file));
    await history.until('start');
    await expect.poll(() => calls[2].describe(), PATIENTLY).toMatch(/queued/);
    const errors = Promise.all(calls.map(errorOf));
    await server.kill();
    expect((await errors).map(({ code }) => code)).toEqual(['ERR_WORKER_LOST', 'ERR_UNREACHABLE', 'ERR_UNREACHABLE']);
    await Promise.all([history.until('cancelled'), cluster.leave()]);
  });

  test('may be one of three: members join and leave with no failed call, and the work outlives a server', async () => {
    const servers = await startServers(3);
    const options = { lease: 2000 };
    const from = (i) => [...servers.slice(i), ...servers.slice(0, i)];
    const members = await Promise.all(range(3).map((i) => startOffering(from(i), options, { concurrency: 2 })));
    const tasks = (await joinHere(from(0), options)).pool('tasks');

    const calm = keepCalling(tasks, newHistory());
    for (const member of members) {
      await member.run(async ({ cluster, state }) => {
        await state.withdraw();
        state.withdraw = await cluster.offer('tasks', state.pool);
      });
      await calm.progress();
    }
    await members[2].run(({ cluster }) => cluster.leave());
    await calm.progress();
    expect(await calm.stop()).toEqual([]);

    const rough = keepCalling(tasks, newHistory());
    await rough.progress();
    await servers[0].kill();
    await rough.progress();
    await rough.stop();
    for (const { child } of members.slice(0, 2)) await expect.poll(() => tasks.run('pid'), PATIENTLY).toBe(child.pid);
  });
});
