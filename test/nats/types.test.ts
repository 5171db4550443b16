import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test("a cluster's pools infer their types, and its example has no type error", async () => {
  const { stdout, code } = await runCommand(join(root, 'node_modules/.bin/tsc'), [
    ...'--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023'.split(' '),
    ...'--types node --allowImportingTsExtensions test/nats/fixtures/types.ts'.split(' '),
    'examples/cluster.ts',
    'examples/support/cluster-member.ts',
  ]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
