import { execFile } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { describe, expect, test } from 'vitest';
import { withInstalled } from '../../package/installed.js';
import { root } from '../../support/program.js';
import { natsServer, startServer } from '../support.js';

const PROGRAM = `
import { connect } from '@nats-io/transport-node';
import { joinCluster } from 'manycore/nats';
import { basename } from 'node:path';

class Room {
  lines: string[] = [];
  constructor(readonly key: string, readonly greeting: string) {}
  say(line: string): number { return this.lines.push(line); }
  onStop() { console.log(this.greeting, basename(this.key), this.lines.join()); }
}

const connection = await connect({ servers: process.argv[2] });
{
  await using cluster = await joinCluster(connection, { name: 'shop' });
  const rooms = await cluster.actors('rooms', Room, { args: ['bye'] });
  const count: number = await rooms.get('a/b').say('one');
  await (await cluster.actors<Room>('rooms')).get('a/b').say(String(count));
  void (() => {
    // @ts-expect-error: it is not on the proxy
    rooms.get('a').onStop();
    // @ts-expect-error: the constructor takes a string
    cluster.actors('rooms', Room, { args: [1] });
  });
}
await connection.close();
`;

describe.skipIf(!natsServer)('from the installed package', () => {
  test('a one-file program is told which clients it needs, has its types, and ends by itself', async () => {
    const { url } = await startServer({ jetstream: true });
    const compilerOptions = { strict: true, noEmit: true, module: 'nodenext', target: 'esnext', types: ['node'] };
    const files = { 'main.mts': PROGRAM, 'tsconfig.json': JSON.stringify({ compilerOptions }) };
    const use = async (cwd) => {
      const node = (...args) => promisify(execFile)(process.execPath, args, { cwd });
      const run = () => node('--import', 'manycore/register', 'main.mts', url);
      const { stderr } = await run().catch((error) => error);
      for (const name of /npm install ([@\w/ -]+)$/m.exec(stderr)[1].split(' ')) {
        symlinkSync(join(root, 'node_modules', name), join(cwd, 'node_modules', name), 'junction');
      }
      expect(await run()).toEqual({ stdout: 'bye b one,1\n', stderr: '' });
      await node(join(root, 'node_modules/typescript/bin/tsc'));
    };
    await withInstalled(files, use, ['@nats-io/transport-node', '@types/node']);
  });
});
