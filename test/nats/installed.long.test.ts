import { expect, test } from 'vitest';
import { withInstalled } from '../package/installed.js';
import { runNode } from '../support/program.js';
import { natsServer, startServer } from './support.js';

const IMPORTS = {
  'main.mjs': `import { connect } from '@nats-io/transport-node';
    import { Pool, UnreachableError } from 'manycore';
    import { joinCluster } from 'manycore/nats';`,
  'main.cjs': `const { connect } = require('@nats-io/transport-node');
    const { Pool, UnreachableError } = require('manycore');
    const { joinCluster } = require('manycore/nats');`,
};

test.skipIf(!natsServer).each(Object.keys(IMPORTS))(
  '%s runs a pool with only the client, and ends by itself',
  async (file) => {
    const { url } = await startServer();
    const program = `${IMPORTS[file]}
    connect({ servers: process.argv[2] }).then(async (connection) => {
      const cluster = await joinCluster(connection, { name: 'shop' });
      await cluster.offer('double', new Pool((n) => 2 * n));
      console.log(await cluster.pool('double').run(21));
      console.log(await cluster.pool('other').run().catch((error) => error instanceof UnreachableError));
      if (process.argv[3] === 'leave') await cluster.leave();
      await connection.drain();
    });`;
    const use = async (cwd: string) => {
      for (const ending of ['leave', 'stay']) {
        const finished = await runNode([file, url, ending], { cwd, timeLimit: 12_000 });
        expect(finished).toMatchObject({ code: 0, stdout: '42\ntrue\n', stderr: '' });
      }
    };
    await withInstalled({ [file]: program }, use, ['@nats-io/transport-node']);
  },
);

test('without the client, joinCluster() says what to install', () =>
  withInstalled(
    { 'main.mjs': `await (await import('manycore/nats')).joinCluster({}, { name: 'shop' });` },
    async (cwd) => {
      expect((await runNode(['main.mjs'], { cwd })).stderr).toContain('npm install @nats-io/transport-node');
    },
  ));
