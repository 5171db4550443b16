import { join } from 'node:path';
import { expect, test } from 'vitest';
import { install, withInstalled } from '../package/installed.js';
import { runNode } from '../support/program.js';
import { printed } from './support.js';

test("two copies both take their last steps, and neither takes the other's for the program's work", async () => {
  const files = {
    'main.mjs': `import * as ours from 'manycore';
      import * as theirs from 'dependency';
      let calls = 0;
      for (const { Pool, shield, sleep, Thread } of [ours, theirs]) {
        await new Pool(() => void process.on('exit', () => console.log('exit'))).run();
        Thread.spawn(function* () { try { yield* sleep(); } finally { yield* shield(sleep(20)); console.log('cleaned'); } });
      }
      process.on('beforeExit', async () => console.log(++calls === 1 ? await new theirs.Pool(() => 'called').run() : 'again'));`,
    'node_modules/dependency/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/dependency/index.js': "export * from 'manycore';",
  };
  const finished = await withInstalled(files, (cwd) => {
    install(join(cwd, 'node_modules/dependency'));
    return runNode(['main.mjs'], { cwd, env: { MANYCORE_MAX_CPU: '1' }, timeLimit: 30_000 });
  });
  expect(finished).toEqual(printed('called', 'again', 'cleaned', 'cleaned', 'exit', 'exit'));
});
