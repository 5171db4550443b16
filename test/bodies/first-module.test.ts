// On Node 20, a worker's first module is loaded by require() if it is simple enough. Nobody may be able to tell.
import { expect, test } from 'vitest';
import { runNode, withFiles } from '../support/program.js';

const MAIN = `import { writeFileSync } from 'node:fs';
  import { entry, Pool } from 'manycore';
  const url = new URL('./task.mjs', import.meta.url);
  const pool = new Pool(entry(url), { concurrency: 1 });
  const outcome = () => pool.run(url.href).catch((error) => error.name);
  const outcomes = [await outcome(), await outcome()];
  writeFileSync(url, 'export default () => "mended";');
  console.log(...outcomes, await outcome());`;

test.each([
  ['runs once', `globalThis.runs = (globalThis.runs ?? 0) + 1;\nexport default () => runs;`, '1 1 1'],
  ['knows its URL', `export default (url) => url === import.meta.url;`, 'true true true'],
  ['may wait', `await 0;\nexport default () => 1;`, '1 1 1'],
  ['is tried again if it throws', `throw new RangeError();\nexport {};`, 'RangeError RangeError mended'],
  ['or is no JavaScript', `export default (;`, 'SyntaxError SyntaxError mended'],
  ['or misses a name', `import { no } from 'node:fs';\nexport default no;`, 'SyntaxError SyntaxError mended'],
])("a worker's first module %s", async (_, task, expected) => {
  const files = { 'main.mjs': MAIN, 'task.mjs': task };
  const { stdout, stderr } = await withFiles(files, (cwd) => runNode(['main.mjs'], { cwd }));
  expect({ stdout, stderr }).toEqual({ stdout: `${expected}\n`, stderr: '' });
});
