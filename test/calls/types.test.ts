import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test('streams, carry and endpoint infer their types', async () => {
  const { stdout, code } = await runCommand(join(root, 'node_modules/.bin/tsc'), [
    ...'--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023,dom'.split(' '),
    'test/calls/fixtures/types.ts',
  ]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
