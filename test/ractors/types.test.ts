import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test('Ractors, ports, pools and served objects infer their types, and misuse does not compile', async () => {
  const examples = ['hash-files', 'served-index'].map((name) => `examples/${name}.ts`);
  const { stdout, code } = await runCommand(join(root, 'node_modules/.bin/tsc'), [
    ...'--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions'.split(' '),
    ...'--module nodenext --target es2023 --lib es2023 test/ractors/fixtures/types.ts'.split(' '),
    ...examples,
  ]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
