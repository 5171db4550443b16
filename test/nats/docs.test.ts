// The samples in docs/cluster.md, as they are written, with what they leave to the reader.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runNode, withFiles } from '../support/program.js';
import { natsServer, startServer } from './support.js';

const page = readFileSync(join(root, 'docs/cluster.md'), 'utf8');
const samples = Array.from(page.matchAll(/^```ts fragment\n([^]*?)^```$/gm), ([, code]) => code);

const DB = `import { existsSync, readFileSync, writeFileSync } from 'node:fs';
  export const load = async (key) => (existsSync(key) ? JSON.parse(readFileSync(key, 'utf8')) : undefined);
  export async function save(key, row, { ifVersion }) {
    if (((await load(key))?.version ?? 0) !== ifVersion) throw new Error('an old activation');
    writeFileSync(key, JSON.stringify(row));
  }`;

const PROGRAM = `import type { Actors } from 'manycore';
  import * as db from './db.mjs';
  const image = { width: 800 };
  const resize = (from: typeof image, width: number) => ({ ...from, width });
  ${samples.join('\n')}
  await accounts.get('ada').add(5);
  await accounts.stop('ada');
  await accounts.get('ada').add(2);
  console.log(small, await db.load('ada'));
  await cluster.leave();
  await connection.close();`;

test.skipIf(!natsServer)('the samples run a pool, and actors that keep their state', async () => {
  const { url } = await startServer({ jetstream: true });
  const finished = await withFiles({ 'main.ts': PROGRAM, 'db.mjs': DB }, (cwd) =>
    runNode(['--import', 'manycore/register', 'main.ts'], { cwd, env: { NATS_URL: url } }),
  );
  expect(finished).toMatchObject({ code: 0, stdout: '{ width: 200 } { balance: 7, version: 2 }\n', stderr: '' });
});
