import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { Pool, Port, timeout } from 'manycore';
import { describe, expect, test } from 'vitest';
import { runForJson } from '../support/json-program.js';
import { withFiles } from '../support/program.js';

/** Its thread answers for as long as nothing has killed it. */
const resident = `const requests = new Queue();
  Thread.with({ daemon: true }).spawn(function* () { for (;;) (yield* requests.pop())('alive'); });
  const ask = () => new Promise((resolve) => requests.push(resolve));`;

const owned = {
  'resident.mjs': `import { Queue, Thread } from 'manycore'; ${resident} export { ask };`,
  'resident.cjs': `const { Queue, Thread } = require('manycore'); ${resident} exports.ask = ask;`,
  'slow.mjs': `import { sleep } from 'manycore';
    globalThis.loading();
    while (!globalThis.mayFinish()) await sleep(1);
    export const ask = () => 'loaded';`,
  'node_modules/lazy/package.json': '{}',
  'node_modules/lazy/index.js': `exports.imports = (file) => import(file); exports.requires = (file) => require(file);`,
  'lazy.mjs': 'export const imports = (file) => import(file);',
};

/** Bodies that load the file at `path` and call its `ask`. */
const ways = {
  'import() in the body': `await import(path)`,
  'import() in a module': `await (await import('./lazy.mjs')).imports(path)`,
  'import() in a package': `await (await import('lazy')).imports(path)`,
  'require() in the body': `require(path)`,
  'require() in a package': `(await import('lazy')).requires(path)`,
};

const prelude = `import { createRequire } from 'node:module';
  import { configure, Pool, Ractor, sleep, Thread, timeout } from 'manycore';
  configure({ maxCpu: 1 });
  const require = createRequire(import.meta.url);
  const at = (file) => new URL(file, import.meta.url).pathname;`;

describe('a module belongs to its worker', () => {
  test('its threads outlive the Ractor that first loaded it, in any way', async () => {
    const cases = Object.values(ways).flatMap((load) => ['mjs', 'cjs'].map((type) => ({ load, type })));
    const files = Object.fromEntries(
      cases.map(({ type }, i) => [`${i}.${type}`, owned[`resident.${type}` as 'lazy.mjs']]),
    );
    const answers = await runForJson(
      `${prelude}
      const answers = [];
      for (const [body, file] of [${cases.map(({ load, type }, i) => `[async (path) => (${load}).ask(), '${i}.${type}']`)}]) {
        await Ractor.spawn(body, at(file)).value();
        answers.push(await Ractor.spawn(body, at(file)).value());
      }
      console.log(JSON.stringify(answers));`,
      { files: { ...owned, ...files }, flags: ['--no-warnings'] },
    );
    expect(answers).toEqual(cases.map(() => 'alive'));
  });

  test('its top-level await survives the timeout of its first importer, also on the main thread', async () => {
    const loads = Object.values(ways).slice(0, 3);
    const files = Object.fromEntries([0, 1, 2, 3].map((name) => [`${name}.mjs`, owned['slow.mjs']]));
    const bodies = loads.map(
      (load) => `async (path, state) => {
        globalThis.loading = () => Atomics.store(state, 0, 1);
        globalThis.mayFinish = () => Atomics.load(state, 0) === 2;
        return (${load}).ask();
      }`,
    );
    const answers = await runForJson(
      `${prelude}
      const answers = [];
      async function interrupt(start) {
        const state = new Int32Array(new SharedArrayBuffer(4));
        const first = start(state);
        while (Atomics.load(state, 0) === 0) await sleep(1);
        await first.cancel();
        await sleep(20);
        Atomics.store(state, 0, 2);
        answers.push(await start(state).result());
      }
      const bodies = [${bodies}];
      for (const [i, body] of bodies.entries()) {
        const pool = new Pool(body, { concurrency: 1 });
        await interrupt((state) => {
          const call = pool.run(at(i + '.mjs'), state);
          return { cancel: () => timeout(1, call).catch(() => {}), result: () => call };
        });
      }
      await interrupt((state) => {
        const thread = Thread.spawn(() => bodies[0](at('3.mjs'), state));
        return { cancel: () => void thread.kill(), result: () => thread.value() };
      });
      console.log(JSON.stringify(answers));`,
      { files: { ...owned, ...files } },
    );
    expect(answers).toEqual(Array(4).fill('loaded'));
  });

  test.each([
    ['itself', 'export default async (path) => (await import(path)).ask();'],
    ['through a module that it exports from', "export { default } from './inner.mjs';"],
  ])("also when a worker's first entry imports it %s", async (_, text) => {
    const answers = await runForJson(
      `${prelude}
      import { entry } from 'manycore';
      const ask = () => Ractor.spawn(entry(at('first.mjs')), at('resident.mjs')).value();
      console.log(JSON.stringify([await ask(), await ask()]));`,
      { files: { ...owned, 'first.mjs': text, 'inner.mjs': 'export default async (p) => (await import(p)).ask();' } },
    );
    expect(answers).toEqual(['alive', 'alive']);
  });

  test('and its importer is still cancelled as before', async () => {
    const port = new Port();
    await using pool = new Pool(async (out: Port) => {
      await import('node:os');
      out.send('imported');
      await new Port().receive().finally(() => out.send('cancelled'));
    });
    const call = pool.run(port);
    await port.receive();
    await timeout(1, call).catch(() => {});
    expect(await port.receive()).toBe('cancelled');
  });
});

describe('a module that failed to load is tried again', () => {
  const good = 'export const value = "mended";';
  const graph = {
    'top.mjs': `import './counted.mjs'; import { value } from './middle.mjs'; import './later.mjs';
      export default () => [value, globalThis[import.meta.resolve('./counted.mjs')]];`,
    'middle.mjs': `import './top.mjs'; export { value } from './bad.mjs';`,
    'counted.mjs': 'globalThis[import.meta.url] = (globalThis[import.meta.url] ?? 0) + 1;',
    'later.mjs': `import './bad.mjs';`,
  };

  test.each([
    ['throws', `${good} throw new Error('not yet');`],
    ['rejects', `${good} await Promise.reject(new Error('not yet'));`],
    ['has a syntax error', 'export const = ;'],
    ['lacks an export', 'export {};'],
    ['imports a missing file', `${good} import './gone.mjs';`],
    ['does not exist', undefined],
  ])('when an import of its import %s, and the others run once', (_, bad) =>
    withFiles({ ...graph, ...(bad && { 'bad.mjs': bad }) }, async (dir) => {
      await using pool = new Pool(async (url: string) => (await import(/* @vite-ignore */ url)).default(), {
        concurrency: 1,
        dedicated: true,
      });
      const url = pathToFileURL(join(dir, 'top.mjs')).href;
      for (const _attempt of [1, 2]) await expect(pool.run(url)).rejects.toThrow();
      writeFileSync(join(dir, 'bad.mjs'), good);
      expect(await pool.run(url)).toEqual(['mended', 1]);
    }),
  );

  test('as an entry, and when a package imports or requires it', async () => {
    const failing = `if (!globalThis.isReady) throw new Error('not yet');`;
    const answers = await runForJson(
      `${prelude}
      import { entry } from 'manycore';
      const attempts = () => Promise.all([
        Ractor.spawn(entry(at('entry.mjs'))),
        ...['a.mjs', 'b.cjs'].map((file) => Ractor.spawn(async (path) => (${ways['import() in a package']}).value, at(file))),
        ...['c.mjs', 'd.cjs'].map((file) => Ractor.spawn(async (path) => (${ways['require() in a package']}).value, at(file))),
      ].map((ractor) => ractor.value().catch((error) => error.cause.message)));
      const first = await attempts();
      await Ractor.spawn(() => void (globalThis.isReady = true)).value();
      console.log(JSON.stringify([first, await attempts()]));`,
      {
        flags: ['--no-warnings'],
        files: {
          ...owned,
          'entry.mjs': `${failing} export default () => 'mended';`,
          'a.mjs': failing + good,
          'c.mjs': failing + good,
          'b.cjs': `${failing} exports.value = 'mended';`,
          'd.cjs': `${failing} exports.value = 'mended';`,
        },
      },
    );
    expect(answers).toEqual([Array(5).fill('not yet'), Array(5).fill('mended')]);
  });

  test('and the failed attempts are not kept', async () => {
    const kept = await runForJson<number>(
      `${prelude}
      console.log(await Ractor.spawn(async () => {
        globalThis.attempts = [];
        for (let i = 0; i < 50; i++) await import('./heavy.mjs').catch(() => {});
        for (const _ of [1, 2]) await sleep(1), globalThis.gc();
        return globalThis.attempts.length === 50 && globalThis.attempts.filter((attempt) => attempt.deref()).length;
      }).value());`,
      {
        flags: ['--expose-gc'],
        files: { 'heavy.mjs': `export const data = {}; attempts.push(new WeakRef(data)); throw new Error('never');` },
      },
    );
    expect(kept).toBeLessThan(5);
  });
});
