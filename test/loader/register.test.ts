import { chmodSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import Module from 'node:module';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runNode, withFiles } from '../support/program.js';
import { resultOf, runRegistered } from './support.js';

test('TypeScript modules resolve as TypeScript and bundlers resolve them', async () => {
  const finished = await runRegistered({
    'main.ts': `import a from './a.js';
      import b from './b.mjs';
      import c from './c.cjs';
      import d from './d';
      import e from './e.ts';
      import f from './f/main.js';
      import g from './g.js';
      import data from './a b/data.js';
      import { Shape } from './types.js';
      const shape: Shape = {};
      console.log(JSON.stringify([a, b, c, d, e, f, g, data]));`,
    'f/package.json': JSON.stringify({ imports: { '#f': './f.js' } }),
    'f/main.ts': `export { default } from '#f';`,
    'a.ts': `export default 'a' as string;`,
    'b.mts': `export default 'b' as string;`,
    'c.cts': `const c: string = require('./c-part.js'); module.exports = c;`,
    'c-part.ts': `module.exports = 'c' as string;`,
    'd/index.ts': `export default 'd';`,
    'e.ts': `export default 'e';`,
    'f/f.ts': `export default 'f';`,
    'g.js': `export default 'g from JavaScript';`,
    'g.ts': `export default 'g from TypeScript';`,
    'a b/data.ts': `\uFEFFexport default 'é';\r\n`,
    'types.ts': `export interface Shape {}`,
  });
  expect(resultOf(finished)).toEqual(['a', 'b', 'c', 'd', 'e', 'f', 'g from JavaScript', 'é']);
});

test('the syntax of a file decides whether it is CommonJS, not its comments, strings or types', async () => {
  const spawn = 'Ractor.spawn(() => N).value()';
  const finished = await runRegistered({
    'main.ts': `const names = ['comment.ts', 'string.cts', 'types.cts', 'equals.cts', 'plain.ts', 'dynamic.js'];
      const values = [typeof require('node:path')];
      (async () => {
        for (const name of names) values.push(await ((await import('./' + name)).default ?? globalThis[name]()));
        console.log(JSON.stringify(values));
      })();`,
    'comment.ts': `// It has no exports. Nor does it require(anything).
      const kind = await Promise.resolve(typeof module);
      globalThis['comment.ts'] = () => kind;`,
    'string.cts': 'module.exports = `\nimport x from "x";\n`.trim();',
    'types.cts': `import type { Op } from 'manycore';
      const { run } = require('manycore');
      export type Unused = Op;
      module.exports = run(function* (): Op<number> { let n = 0; while (n < 1) n++; return n; });
      // The last line.`,
    'equals.cts': `import mc = require('manycore'); const N = 2; export = mc.${spawn};`,
    'plain.ts': `const { Ractor } = require('manycore'); const N: number = 3; module.exports = ${spawn};`,
    'dynamic.js': `const N = 4;
      globalThis['dynamic.js'] = async () => { const { Ractor } = await import('manycore'); return ${spawn}; };`,
  });
  expect(resultOf(finished)).toEqual(['object', 'undefined', 'import x from "x";', 1, 2, 3, 4]);
});

test('using disposes in reverse order, waits, and keeps both errors', async () => {
  const finished = await runRegistered({
    'main.ts': `#!/usr/bin/env node
      import sync from './sync.cjs';
      const log: string[] = [sync];
      try {
        using first = { [Symbol.dispose]() { log.push('first'); throw new Error('disposal'); } };
        await using second = { async [Symbol.asyncDispose]() { await 0; log.push('second'); } };
        using nothing = null;
        throw new Error('body');
      } catch (error) {
        log.push(error.name, error.error.message, error.suppressed.message);
      }
      try { using wrong = {}; } catch (error) { log.push(error.name); }
      console.log(JSON.stringify(log));`,
    'sync.cts': `{ using _ = { [Symbol.dispose]() { module.exports = 'CommonJS'; } }; }`,
  });
  expect(resultOf(finished)).toEqual([
    'CommonJS',
    'second',
    'first',
    'SuppressedError',
    'disposal',
    'body',
    'TypeError',
  ]);
});

test.each([
  ['main.ts', 'const a: number = 1;'],
  ['main.ts', `import 'manycore';`],
  ['main.mjs', `import 'manycore';`],
])('a syntax error in %s (%s) shows the file, line and a code frame', async (name, firstLine) => {
  const { code, stderr } = await runRegistered({ [name]: `${firstLine}\n\nconst broken = ;\n` });
  expect(code).toBe(1);
  expect(stderr).toContain(`${name}:3:16`);
  expect(stderr).toMatch(/SyntaxError.*Unexpected token/);
  expect(stderr).toMatch(/3 \| const broken = ;\n.*\^/);
});

test("a missing module keeps Node's error", async () => {
  const { code, stderr } = await runRegistered({ 'main.ts': `import './absent.js';` });
  expect(code).toBe(1);
  expect(stderr).toMatch(/ERR_MODULE_NOT_FOUND.*absent\.js/);
});

test("the program's own Worker can be TypeScript", async () => {
  const finished = await runRegistered({
    'main.ts': `import { Worker } from 'node:worker_threads';
      new Worker(new URL('./worker.ts', import.meta.url)).on('message', console.log);`,
    'worker.ts': `import { parentPort } from 'node:worker_threads'; enum E { a = 7 } parentPort!.postMessage(E.a);`,
  });
  expect(resultOf(finished)).toBe(7);
});

test('a module that is imported before the library can still set its environment', async () => {
  const finished = await runRegistered({
    'main.ts': `import './env.js'; import { config } from 'manycore'; console.log(config().maxCpu);`,
    'env.ts': `process.env.MANYCORE_MAX_CPU = '7';`,
  });
  expect(resultOf(finished)).toBe(7);
});

test('the cache is used only for an unchanged source, and only if it is private and sound', async () => {
  await withFiles({ 'main.ts': 'console.log(1 as number);' }, async (cwd) => {
    const run = async (env = {}) =>
      resultOf(await runNode(['--import', 'manycore/register', 'main.ts'], { cwd, env: { TMPDIR: cwd, ...env } }));
    expect(await run()).toBe(1);
    const folder = join(cwd, `manycore-cache-${process.getuid!()}`);
    const entry = join(folder, readdirSync(folder)[0]);
    writeFileSync(entry, readFileSync(entry, 'utf8').replace('console.log(1);', 'console.log(2);'));
    expect([await run(), await run({ MANYCORE_NO_CACHE: '1' })]).toEqual([2, 1]);

    chmodSync(folder, 0o777);
    expect(await run()).toBe(1);
    chmodSync(folder, 0o700);
    writeFileSync(join(cwd, 'main.ts'), 'console.log(3 as number);');
    expect(await run()).toBe(3);
    writeFileSync(entry, '{');
    expect(await run()).toBe(3);
  });
});

test("a pool's worker loads no module hooks for a body that imports nothing", async () => {
  const finished = await runRegistered({
    'main.ts': `import { Pool } from 'manycore';
      import { createRequire } from 'node:module';
      const hasHooks = () => Object.keys(createRequire(process.execPath).cache).some((file) => file.endsWith('install.js'));
      console.log(JSON.stringify([hasHooks(), await new Pool(() => hasHooks()).run()]));`,
  });
  expect(resultOf(finished)).toEqual([true, false]);
});

const HOOKED = {
  'main.mjs': `import 'dayjs';
    import { entry, Pool } from 'manycore';
    import task from './task.mjs';
    console.log(JSON.stringify([await task(), await new Pool(entry(new URL('./task.mjs', import.meta.url))).run()]));`,
  // The compiler needs the first two as well, while these imports of them are under way.
  'task.mjs': `import 'node:url';
    import 'magic-string';
    import { one } from './typed.js';
    export async function poll() { for (;;) await 0; }
    const load = (name) => import(name);
    const hasThread = () => process.moduleLoadList.includes('NativeModule internal/modules/esm/hooks');
    export default async () => [one + (await load('./later.js')).two, String(poll).includes('turn()'), hasThread()];`,
  'typed.ts': 'export const one: number = 1;',
  'later.ts': 'export const two: number = 2;',
};

test('no hooks thread is started, for a package, TypeScript, a changed loop or a computed import', async () => {
  const [onMain, onWorker] = resultOf(await runRegistered(HOOKED));
  expect(onMain.slice(0, 2)).toEqual([3, true]);
  expect(onWorker).toEqual(onMain);
  if (!('registerHooks' in Module)) expect(onMain[2]).toBe(false);
});

test.skipIf('registerHooks' in Module)('without the inspector, the hooks run on a thread', async () => {
  const finished = await withFiles(
    { ...HOOKED, 'none.cjs': `require('node:inspector').Session.prototype.connect = () => { throw new Error(); };` },
    (cwd) => runNode(['-r', './none.cjs', '--import', 'manycore/register', 'main.mjs'], { cwd }),
  );
  expect(resultOf(finished)).toEqual(Array(2).fill([3, true, true]));
});
