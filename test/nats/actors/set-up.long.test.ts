import { jetstreamManager } from '@nats-io/jetstream';
import { describe, expect, test } from 'vitest';
import { connectTo, joinHere, natsServer, startMember, startServer, startServers } from '../support.js';
import { countersOn, until } from './support.js';

describe.skipIf(!natsServer)('actors in a cluster', () => {
  test('say so if the account has no JetStream', async () => {
    const config = ['accounts { plain { users: [{ user: u, password: p }] } }', 'no_auth_user: u'];
    const cluster = await joinHere(await startServer({ jetstream: true, config }));
    await expect(cluster.actors('counters')).rejects.toThrow(/which this account does not have/);
  });

  test('need only the permissions that the manual lists', async () => {
    const subjects = JSON.stringify(['manycore.test.>', '$JS.API.>', '$KV.manycore_test.>', '_INBOX.>']);
    const user = `{ user: u, password: p, permissions: { publish: ${subjects}, subscribe: ${subjects} } }`;
    const server = await startServer({
      jetstream: true,
      config: [`authorization { users: [${user}] }`, 'no_auth_user: u'],
    });
    const host = await countersOn(server).host();
    expect(await host.call('k', 'add', 's', 1)).toBe(1);
    await host.leave();
    expect(host.stderr).toBe('');
    expect(server.log).not.toMatch(/Violation/);
  });

  test('warn of a bucket on one server, and go on as it gets its replicas', async () => {
    const servers = await startServers(3, { jetstream: true });
    const { leader } = (await servers[0].monitor('jsz')).meta_cluster;
    const absent = servers.find((_, at) => `s${at}` !== leader);
    absent.child.kill('SIGTERM');
    const peers = async () => (await servers[Number(leader.slice(1))].monitor('jsz')).meta_cluster.replicas;
    await until(async () => (await peers()).some(({ offline }) => offline));
    const counters = countersOn(servers.filter((server) => server !== absent));
    const host = await counters.host();
    expect(await host.call('k', 'add', 's', 1)).toBe(1);
    const [, stream] = /nats stream edit (\S+) --replicas 3/.exec(host.stderr);

    await absent.start();
    const { streams } = await jetstreamManager(await connectTo(servers));
    await until(() => streams.update(stream, { num_replicas: 3 }).catch(() => false));
    const other = await counters.host();
    await host.leave();
    expect(await other.call('k', 'add', 's', 2)).toBe(2);
  });

  test('run onStop when the connection is closed without leave()', async () => {
    const counters = countersOn(await startServer({ jetstream: true }));
    const host = await counters.host();
    await host.call('k', 'add', 's', 1);
    await host.run(({ connection }) => connection.close());
    await counters.seen({ event: 'stop' });
    await expect(host.call('k', 'add', 's', 2)).rejects.toMatchObject({ name: 'UnreachableError' });
    await host.leave();
  });

  test('run onStop at shutdown(), and take a key of a megabyte', async () => {
    const member = await startMember(await startServer({ jetstream: true }), { name: 'test' });
    const length = await member.run(async ({ cluster }) => {
      class Long {
        constructor(key) {
          this.key = key;
        }
        length() {
          return this.key.length;
        }
        onStop() {
          console.error('stopped');
        }
      }
      return (await cluster.actors('long', Long)).get('.'.repeat(2 ** 20)).length();
    });
    expect(length).toBe(2 ** 20);
    await member.run(({ shutdown }) => shutdown());
    await until(() => member.stderr);
    expect(member.stderr).toBe('stopped\n');
  });

  test('can be hosted by a Ractor, and called from others', async () => {
    const server = await startServer({ jetstream: true });
    const member = await startMember(server, { name: 'test' });
    const counts = member.run(
      async ({ Ractor, entry, cluster }, url, module) => {
        const hosting = Ractor.spawn(entry(module, 'host'), url, Ractor.current);
        const inner = await Ractor.receive();
        const outer = await cluster.actors('tallies');
        const results = [
          await inner.get('k').add(),
          await Ractor.spawn((tally) => tally.add(), outer.get('k')).value(),
        ];
        hosting.send('leave');
        await hosting.join();
        return results;
      },
      server.url,
      new URL('fixtures/in-ractor.mjs', import.meta.url).href,
    );
    expect(await counts).toEqual([1, 2]);
  });

  test('refuse bad arguments', async () => {
    const cluster = await joinHere(await startServer({ jetstream: true }));
    class Empty {}
    await expect(cluster.actors(Empty)).rejects.toThrow(/cluster.actors\(\) takes a name first/);
    await expect(cluster.actors('a', () => {})).rejects.toThrow(/takes a class/);
    await expect(cluster.actors('a', { idleAfter: 1 })).rejects.toThrow(TypeError);
    await expect(cluster.actors('a', Empty, { idle: 1 })).rejects.toThrow(/has no option "idle"/);
    await expect(cluster.actors('a', undefined, {})).rejects.toThrow(/give the class, or neither/);
    await cluster.leave();
    await expect(cluster.actors('a')).rejects.toMatchObject({ name: 'ClosedError' });
  });
});
