// One member of ../cluster.ts. Arguments: the server's address, and a folder for the counters
import { connect } from '@nats-io/transport-node';
import { entry, Pool } from 'manycore';
import { joinCluster } from 'manycore/nats';
import type { Counter } from './cluster-work.ts';

const [servers, folder] = process.argv.slice(2);
const work = new URL('cluster-work.ts', import.meta.url);

const cluster = await joinCluster(await connect({ servers }), { name: 'example', lease: 2000 });
const pool = new Pool(entry(work, 'countPrimes'), { concurrency: 1 });
await pool.ready();
await cluster.offer('primes', pool);
await cluster.actors('counters', entry<typeof Counter>(work, 'Counter'), { args: [folder] });

process.on('disconnect', () => process.exit());
process.send?.('ready');
