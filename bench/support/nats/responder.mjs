// The other process of a NATS row: it echoes by a pool that it offers, or as a bare subscriber.
import { connect } from '@nats-io/transport-node';

const [url, kind] = process.argv.slice(2);
const connection = await connect({ servers: url });
if (kind === 'bare') {
  const callback = (_, message) => message.respond(JSON.stringify(message.json()));
  connection.subscribe('echo', { queue: 'echo', callback });
  await connection.flush();
} else {
  const { entry, Pool } = await import('manycore');
  const { joinCluster } = await import('manycore/nats');
  const pool = new Pool(entry(new URL('../tasks.mjs', import.meta.url), 'echo'));
  await pool.ready();
  await (await joinCluster(connection, { name: 'bench' })).offer('echo', pool);
}
process.on('disconnect', () => process.exit());
process.send('ready');
