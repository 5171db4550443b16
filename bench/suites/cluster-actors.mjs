import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as delay } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { killOwned, launchServers, spawnOwned } from '../../test/nats/servers.mjs';

const PROGRAM = process.env.NATS_SERVER || 'nats-server';
const VICTIM = fileURLToPath(new URL('../support/cluster-actors/victim.mjs', import.meta.url));
const LEASE = 2000;
const skip = spawnSync(PROGRAM, ['--version']).error && 'nats-server is not on the PATH, nor named by NATS_SERVER';

/** A server, and `count` members in this process. */
async function startCluster(count) {
  const { host } = await import('../support/cluster-actors/member.mjs');
  const [server] = await launchServers(PROGRAM, 1, { jetstream: true });
  const members = [];
  while (members.length < count) members.push(await host(server.url, LEASE));
  const close = async () => {
    await Promise.all(members.map((member) => member.close()));
    await server.stop();
  };
  return { server, actors: members[0].actors, close };
}

const placesOf = (actors, count) => Promise.all(Array.from({ length: count }, (_, i) => actors.get(`${i}`).where()));

/** From the signal until every key has been answered by the member that is left. */
const failOver = (signal) => async () => {
  const { server, actors, close } = await startCluster(1);
  const ask = (key) =>
    actors
      .get(key)
      .where()
      .catch((error) => (error.code === 'ERR_WORKER_LOST' ? ask(key) : Promise.reject(error)));
  const measure = async () => {
    const victim = spawnOwned(process.execPath, [VICTIM, server.url, LEASE], { stdio: [0, 1, 2, 'ipc'] });
    await once(victim, 'message');
    const keys = (await placesOf(actors, 200)).flatMap((pid, i) => (pid === victim.pid ? [`${i}`] : []));
    if (keys.length < 50) throw new Error(`the member has only ${keys.length} keys of 200`);
    // So that the signal comes at any point between two renewals.
    await delay((Math.random() * LEASE) / 8);
    const start = performance.now();
    victim.kill(signal);
    await delay(10);
    const places = await Promise.all(keys.map(ask));
    const leases = (performance.now() - start) / LEASE;
    await killOwned(victim);
    if (places.some((pid) => pid !== process.pid)) throw new Error('a key was answered by the member that is gone');
    return leases;
  };
  return { measure, close };
};

/** All that the server takes in or sends out in one lease, for each member. */
async function idleMessages(members, keys) {
  const { server, actors, close } = await startCluster(members);
  const count = () => server.monitor('varz').then((stats) => stats.in_msgs + stats.out_msgs);
  await placesOf(actors, keys);
  await delay(LEASE / 2);
  const before = await count();
  await delay(LEASE);
  const messages = (await count()) - before;
  await close();
  return messages / members;
}

const failOverRow = (title, signal) => ({ title, skip, unit: 'leases', limit: 2, rounds: 3, ours: failOver(signal) });

export default {
  killed: failOverRow('Keys of a killed member answer again', 'SIGKILL'),
  frozen: failOverRow('Keys of a frozen member answer again', 'SIGSTOP'),
  idle: {
    title: 'Idle messages for each member in a lease: 32 members, 10,000 keys',
    skip,
    unit: 'messages',
    rounds: 1,
    ours: () => ({ measure: () => idleMessages(32, 10_000) }),
    peers: { '2 members, 1 key': { within: 1.25, setup: () => ({ measure: () => idleMessages(2, 1) }) } },
  },
};
