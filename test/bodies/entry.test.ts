import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Entry, entry, Ractor, type RemoteError } from 'manycore';
import { expect, test } from 'vitest';
import { withFiles } from '../support/program.js';

const url = new URL('fixtures/exports.mjs', import.meta.url);

const failureOf = (body: Entry<(...args: unknown[]) => unknown>) =>
  Ractor.spawn(body)
    .value()
    .then(
      () => expect.unreachable(),
      (error: RemoteError) => error.cause as Error & { code?: string },
    );

test('names a default or a named export, by URL or absolute path', async () => {
  expect(await Ractor.spawn(entry(url), 'you').value()).toBe('hello, you');
  for (const location of [url.href, fileURLToPath(url)]) {
    expect(await Ractor.spawn(entry<(n: number) => number>(location, 'double'), 4).value()).toBe(8);
  }
});

test('can be sent, and spawned by the receiver', async () => {
  const double = entry<(n: number) => number>(url, 'double');
  expect(await Ractor.spawn((body: typeof double) => Ractor.spawn(body, 5).value(), double).value()).toBe(10);
});

test('finds the exports of CommonJS modules', async () => {
  const files = {
    'whole.cjs': 'module.exports = () => "whole";',
    'compiled.cjs': 'exports.__esModule = true; exports.default = () => "compiled";',
    'hidden.cjs': 'Object.assign(module.exports, { ["na" + "med"]: () => "hidden" });',
  };
  await withFiles(files, async (dir) => {
    const run = (file: string, name?: string) => Ractor.spawn(entry(join(dir, file), name)).value();
    const results = [await run('whole.cjs'), await run('compiled.cjs'), await run('hidden.cjs', 'named')];
    expect(results).toEqual(['whole', 'compiled', 'hidden']);
  });
});

test.each(['./worker.js', '../worker.js', 'worker.js', '', undefined, 7])(
  '%o is a TypeError with the remedy',
  (location) => {
    expect(() => entry(location as string)).toThrow(TypeError);
    expect(() => entry(location as string)).toThrow('import.meta.url');
  },
);

test('a missing export fails the Ractor, and the functions that exist are listed', async () => {
  expect((await failureOf(entry(url, 'triple'))).message).toMatch(/has no export "triple".*default, double/);
  expect((await failureOf(entry(url, 'answer'))).message).toMatch(/exports 42 as "answer", not a function/);
});

test('a missing module fails the Ractor, and is looked for again next time', async () => {
  await withFiles({}, async (dir) => {
    const path = join(dir, 'late.mjs');
    const error = await failureOf(entry(path));
    expect(error.code).toBe('ERR_MODULE_NOT_FOUND');
    expect(error.message).toMatch(/late\.mjs: check the URL given to entry\(\)/);
    writeFileSync(path, 'export default () => "found";');
    expect(await Ractor.spawn(entry(path)).value()).toBe('found');
  });
});

test("a module's own failure is passed on as it is", async () => {
  const files = { 'throws.mjs': 'throw new RangeError("at load");', 'imports.mjs': 'import "./gone.mjs";' };
  await withFiles(files, async (dir) => {
    expect(await failureOf(entry(join(dir, 'throws.mjs')))).toMatchObject({ name: 'RangeError', message: 'at load' });
    expect((await failureOf(entry(join(dir, 'imports.mjs')))).message).toMatch(/gone\.mjs.*imports\.mjs/);
  });
});

test('an export that is a promise is refused, and top-level await does that set-up', async () => {
  const files = {
    'promised.mjs': 'export default Promise.resolve(() => 1);',
    'awaited.mjs': 'export default await Promise.resolve(() => 1);',
  };
  await withFiles(files, async (folder) => {
    expect((await failureOf(entry(join(folder, 'promised.mjs')))).message).toContain('top-level await');
    expect(await Ractor.spawn(entry(join(folder, 'awaited.mjs'))).value()).toBe(1);
  });
});
