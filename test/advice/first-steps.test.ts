// What the tutorial's and the recipes' programs are told when they are changed a little.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runNode, withFiles } from '../support/program.js';

const run = (source: string, ...flags: string[]) =>
  withFiles({ 'app.mjs': source }, (cwd) =>
    runNode([join(root, 'dist/cli/main.js'), 'run', ...flags, 'app.mjs'], { cwd }),
  );

test("a refused schema is shown at the program's own line, and perWorker mends it", async () => {
  const withSchema = (schema: string) =>
    run(`import { perWorker, Pool } from 'manycore';
      import { z } from 'zod';
      const Name = ${schema};
      console.log(await new Pool((name) => Name.parse(name)).run('Ada'));`);
  expect((await withSchema('z.string()')).stderr).toMatch(/IsolationError: .*perWorker.*\n +at .*app\.mjs:4:/);
  expect(await withSchema('perWorker(() => z.string())')).toMatchObject({ code: 0, stdout: 'Ada\n' });
});

test('the profile does not take the start of a worker for too little concurrency', async () => {
  const slowStart =
    'data:text/javascript,await new Promise((resolve) => setTimeout(resolve, 500)); export default () => 1;';
  const program = `import { entry, Pool } from 'manycore'; await new Pool(entry(new URL('${slowStart}'))).run();`;
  expect((await run(program, '--profile')).stderr).toMatch(/Advice: .*waited for workers to start/);
});
