import { Ractor } from 'manycore';
import { expect, test } from 'vitest';
import { runForJson } from '../support/json-program.js';

const LOADER = ['--import', 'manycore/register'];

const attempt = `const attempt = async (start) => { try { return await start(); } catch (error) { return error.message; } };`;

test('a refusal names every name, and its advice to use the loader and perWorker works', async () => {
  const program = (cache: string) => `import { perWorker, Ractor } from 'manycore';
    import { EOL } from 'node:os';
    ${attempt}
    const cache = ${cache};
    const twice = (n) => n * 2;
    console.log(JSON.stringify(await attempt(() => Ractor.spawn(() => twice(cache.size + EOL.length)).value())));`;
  const refusal = await runForJson(program('new Map()'));
  expect(refusal).toMatch(/names `twice`, `cache`, `EOL`.* run with --import manycore\/register.*perWorker/);
  expect(await runForJson(program('perWorker(() => new Map())'), { flags: LOADER })).toBe(2);
});

test('the loader is not advised where it is running, or cannot help', async () => {
  const files = {
    'node_modules/lib/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/lib/index.js': `import { cpus } from 'node:os';
      export const refused = () => cpus().length > 0;
      export const mended = async () => (await import('node:os')).cpus().length > 0;`,
  };
  const [inPackage, mended, generated, indirect, direct] = await runForJson<string[]>(
    `import { Ractor } from 'manycore';
    import * as lib from 'lib';
    ${attempt}
    const one = () => 1;
    const run = (bodies) => attempt(() => Ractor.spawn(bodies[0]).value());
    console.log(JSON.stringify([
      await run([lib.refused]),
      await run([lib.mended]),
      await run([new Function('one', 'return () => one()')(one)]),
      await run([() => one()]),
      await Ractor.spawn(() => one()).value(),
    ]));`,
    { files, flags: LOADER },
  );
  for (const refusal of [inPackage, generated]) expect(refusal).toMatch(/`await import\(\)`.*use entry\(\)\.$/);
  expect(indirect).toMatch(/Or write the body in the call that starts it/);
  expect([mended, direct]).toEqual([true, 1]);
});

const topLevel = new Map();

test('under vitest it is the plugin, and neither for a local variable', function (this: unknown) {
  const local = Date.now();
  expect(() => Ractor.spawn(() => topLevel.size)).toThrow(/manycore\.vite\(\).*perWorker/);
  expect(() => Ractor.spawn(() => [this, local])).toThrow(/names `this`, `local`,(?!.*perWorker)/);
});

test('an async function that Babel has taken apart is refused with the setting to change', () => {
  const _body = async () => {};
  const body = new Function('_body', 'return function body() { return _body.apply(this, arguments); }')(_body);
  expect(() => Ractor.spawn(body)).toThrow("targets: { node: 'current' }");
});
