import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand } from '../support/program.js';

test("an actor's proxy and options infer their types, and misuse does not compile", async () => {
  const { stdout, code } = await runCommand(join(root, 'node_modules/.bin/tsc'), [
    ...'--ignoreConfig --noEmit --strict --skipLibCheck --module nodenext --target es2023 --lib es2023'.split(' '),
    ...'test/actors/fixtures/types.ts examples/chat.ts examples/route-by-key.ts'.split(' '),
  ]);
  expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
});
