import { connect } from '@nats-io/transport-node';
import { joinCluster } from 'manycore/nats';

/** Joins, and hosts a share of actors that say which process they are in. */
export async function host(url, lease) {
  const connection = await connect({ servers: url });
  const cluster = await joinCluster(connection, { name: 'bench', lease });
  const actors = await cluster.actors(
    'places',
    class {
      where() {
        return process.pid;
      }
    },
  );
  return { actors, close: () => cluster.leave().finally(() => connection.close()) };
}
