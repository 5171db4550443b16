import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test("a pool's members and with({ body }) infer their types", async () => {
  const { stdout, code } = await runCommand(join(root, 'node_modules/.bin/tsc'), [
    ...'--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023'.split(' '),
    ...'--types node test/pool/fixtures/types.ts'.split(' '),
  ]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
