import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test('arguments and results are inferred, and misuse does not compile', async () => {
  const options = '--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023';
  const files = ['test/threads/fixtures/types.ts', 'examples/philosophers.ts', 'examples/fan-out.ts'];
  const tsc = join(root, 'node_modules/.bin/tsc');
  const { stdout, code } = await runCommand(tsc, [...options.split(' '), '--allowImportingTsExtensions', ...files]);
  expect([stdout, code]).toEqual(['', 0]);
});
