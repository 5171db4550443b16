import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { fileURLToPath } from 'node:url';
import { killOwned, launchServers, spawnOwned } from '../../test/nats/servers.mjs';
import { byThousands, echoing, singly } from '../support/pools/pools.mjs';

const PROGRAM = process.env.NATS_SERVER || 'nats-server';
const RESPONDER = fileURLToPath(new URL('../support/nats/responder.mjs', import.meta.url));
const skip = spawnSync(PROGRAM, ['--version']).error && 'nats-server is not on the PATH, nor named by NATS_SERVER';

const connectTo = async ({ url }) => (await import('@nats-io/transport-node')).connect({ servers: url });

/** A server, a responder and this process. `caller` makes the call from a connection. */
const across = (kind, caller) => async () => {
  const [server] = await launchServers(PROGRAM, 1);
  const responder = spawnOwned(process.execPath, [RESPONDER, server.url, kind], { stdio: [0, 1, 2, 'ipc'] });
  await once(responder, 'message');
  const connection = await connectTo(server);
  const close = async () => {
    await Promise.all([connection.close(), killOwned(responder)]);
    await server.stop();
  };
  return { call: await caller(connection), close };
};

const openCluster = across('pool', async (connection) => {
  const { joinCluster } = await import('manycore/nats');
  return (await joinCluster(connection, { name: 'bench' })).pool('echo').run;
});

const openBare = across('bare', (connection) => async (value) => {
  return (await connection.request('echo', JSON.stringify(value), { timeout: 15_000 })).json();
});

const callRow = (title, pattern) => ({
  title,
  skip,
  ours: echoing(openCluster, 1, pattern),
  peers: { 'bare NATS request': { within: 1.3, setup: echoing(openBare, 1, pattern) } },
});

export default {
  call: callRow('Cluster call, one at a time', singly),
  many: callRow('Cluster call, 1,000 in flight', byThousands),
};
