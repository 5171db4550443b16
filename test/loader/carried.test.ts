// The modules that a bundle carries as text.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { runInThisContext } from 'node:vm';
import { expect, test } from 'vitest';
import { asFunction } from '#loader/bundling/as-function';
import { createRunner } from '#loader/bundling/runner';
import { runProgram } from '../support/program.js';
import { resultOf, type Files } from './support.js';

/** Each file can import any other by its name. */
function importerOf(files: Files, importsAsNode = false) {
  const links = Object.fromEntries(Object.keys(files).map((name) => [name, name]));
  const runner = createRunner({
    import: (specifier) => import(specifier),
    require: createRequire(import.meta.url),
    compile: (code, key) => runInThisContext(code, key),
    metaOf: (key) => ({ url: key }),
    asModuleCode: (fn) => fn(),
  });
  for (const [name, source] of Object.entries(files)) {
    const { code, isCommonJs } = asFunction(source, name.endsWith('.cjs'), name);
    runner.add({ [name]: { code, isCommonJs, importsAsNode, imports: links, requires: links } });
  }
  return (name: string) => runner.import(name, name);
}

test('every form of import and export keeps its meaning', async () => {
  const main = await importerOf({
    main: `#!/usr/bin/env node
      const before = count
      bump()
      import anonymous, { count, bump, self, 'a b' as spaced, renamed, all, first, rest, Named } from 'middle'
      import { sep } from 'node:path'
      import * as middle from 'middle'
      export default [before, { count }, self(), anonymous(), spaced, renamed, all.default, first, rest, Named.name, sep, 'default' in middle, import.meta.url]`,
    middle: `export * from 'leaf'; export * as all from 'leaf'; export { count as 'a b' } from 'leaf';
      import { first } from 'leaf'; export { first as renamed };
      export default function () { return 'anonymous'; }
      [1].forEach(() => {});`,
    leaf: `export let count = 0; export function bump() { count++; } export function self() { return this; }
      export const { first = count, ...rest } = { other: 1 }; export class Named {} export default (1, 2);`,
  })('main');
  expect(main.default).toEqual([
    0,
    { count: 1 },
    undefined,
    'anonymous',
    1,
    0,
    2,
    0,
    { other: 1 },
    'Named',
    '/',
    true,
    'main',
  ]);
});

test('a circle that awaits loads once, also when it is entered at both ends', async () => {
  const load = importerOf({
    log: 'export default [];',
    slow: 'await new Promise(setImmediate);',
    a: `import 'slow'; import log from 'log'; import { b } from 'b'; export function a() { return b(); } log.push('a');`,
    b: `import 'slow'; import log from 'log'; import { a } from 'a'; export function b() { return typeof a; } log.push('b');`,
  });
  const [{ a }] = await Promise.all([load('a'), load('b')]);
  expect([a(), (await load('log')).default.sort()]).toEqual(['function', ['a', 'b']]);
});

test.each([
  [false, 'compiled'],
  [true, { default: 'compiled', named: 2 }],
])('CommonJS and ES modules load each other (default as in Node: %s)', async (asNode, expected) => {
  const files = {
    main: `import value, { named } from 'compiled.cjs'; import later from 'later.cjs'; export default [value, named, await later()];`,
    'compiled.cjs': `Object.defineProperty(exports, '__esModule', { value: true }); this.default = 'compiled'; exports.named = require('two').two;`,
    'later.cjs': `module.exports = async () => (await import('two')).two; return;`,
    two: `import 'node:fs'; export const two = 2;`,
  };
  expect((await importerOf(files, asNode)('main')).default).toEqual([expected, 2, 2]);
});

test('a module that failed is tried again, and its stack has its own line', async () => {
  const load = importerOf({
    tries: 'export default { n: 0 };',
    flaky: `import {\n default as tries\n} from 'tries';\nawait 0;\nif (++tries.n < 2) throw new Error('first');\nexport default tries.n;`,
  });
  await expect(load('flaky')).rejects.toMatchObject({ stack: expect.stringContaining('flaky:5:') });
  expect((await load('flaky')).default).toBe(2);
});

test('a bundle that the first release of the plugin built still runs', async () => {
  const bundle = readFileSync(new URL('bundle-from-first-release.txt', import.meta.url), 'utf8');
  expect(resultOf(await runProgram(bundle))).toEqual([6, [true, 4], 'TimeoutError', 'IsolationError']);
});
