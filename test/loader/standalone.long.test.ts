// Bundles that are built from the installed tarball, and run where there is little or nothing else.
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { install, withInstalled } from '../package/installed.js';
import { runNode } from '../support/program.js';
import { resultOf, type Files } from './support.js';

vi.setConfig({ testTimeout: 300_000 });

const APP = {
  'main.mjs': `import dayjs from 'dayjs';
    import utc from 'dayjs/plugin/utc.js';
    import { blocking, entry, perWorker, Pool, Port, Ractor, sleep, timeout } from 'manycore';
    import { IO } from 'manycore/io';
    import { pathToFileURL } from 'node:url';
    import { z } from 'zod';
    import legacy from './legacy.cjs';
    import { nested } from './nested.mjs';
    console.log('top level');
    perWorker(() => dayjs.extend(utc));
    const Name = perWorker(() => z.string().min(2));
    class Counter { n = 0; async next() { await sleep(1); return ++this.n; } }
    const unlifted = [async (n) => { while (n < 3) n += await 1; return n; }];
    const failure = (error) => (error.cause ?? error).message;
    async function main() {
      const port = new Port();
      Ractor.spawn(function* (out) { yield* sleep(1); out.send('sent'); }, port);
      const counter = await Ractor.serve(Counter);
      const task = new Pool(entry(new URL('task.mjs', pathToFileURL(process.argv[1]))));
      return {
        runs: [
          await new Pool((name) => [Name.safeParse(name).success, dayjs.utc(0).year(), legacy.twice(2)]).run('a'),
          await port.receive(),
          [await counter.next(), await counter.next()],
          await Ractor.spawn(() => nested()).value(),
          await new Pool(unlifted[0]).run(0),
          await task.run(),
          await Ractor.spawn(function* () { yield* timeout(5, function* () { for (;;) {} }); }).join().catch((error) => error.cause.name),
        ],
        typeScript: await new Pool(entry(new URL('typed.ts', pathToFileURL(process.argv[1])))).run().catch(failure),
        blocking: await Promise.resolve().then(() => blocking(() => 'ran')).catch((error) => error.message),
        io: await Ractor.spawn(() => IO.pipe().forEach((end) => end.close()) ?? 'ran').value().catch(failure),
      };
    }
    main().then((result) => console.log(JSON.stringify(result)));`,
  'legacy.cjs': `const { factor } = require('./factor.json'); exports.twice = (n) => n * factor;`,
  'factor.json': '{ "factor": 2 }',
  'nested.mjs': `import { Ractor } from 'manycore';
    import legacy from './legacy.cjs';
    export const nested = () => Ractor.spawn(() => legacy.twice(21)).value();`,
  'out/typed.ts': `export default (): string => 'ran';`,
  'out/task.mjs': `export default () => 'task';`,
};
const RUNS = [[false, 1970, 4], 'sent', [1, 2], 42, 3, 'task', 'TimeoutError'];

const esbuild = (options: string) => `import { build } from 'esbuild';
  await build({ entryPoints: ['main.mjs'], bundle: true, minify: true, platform: 'node', logLevel: 'error', plugins: [manycore.esbuild()], ${options} });`;
const webpack = (options: string) => `import webpack from 'webpack';
  const config = { mode: 'production', target: 'node20', entry: './main.mjs', output: { path: process.cwd() + '/out', filename: 'bundle.cjs' }, plugins: [manycore.webpack()], ${options} };
  webpack(config, (error, stats) => { if (error || stats.hasErrors()) throw error ?? new Error(stats.toString()); });`;

const INLINING: Record<string, string> = {
  esbuild: esbuild(`format: 'esm', outfile: 'out/bundle.mjs'`),
  'esbuild, as CommonJS with keepNames': esbuild(`format: 'cjs', keepNames: true, outfile: 'out/bundle.cjs'`),
  Vite: `import { build } from 'vite';
    await build({
      configFile: false, logLevel: 'error', plugins: [manycore.vite()], ssr: { noExternal: true },
      build: { ssr: 'main.mjs', minify: true, outDir: 'out', emptyOutDir: false, rollupOptions: { output: { entryFileNames: 'bundle.mjs' } } },
    });`,
  webpack: webpack(''),
};

/** Builds, and runs the output in a folder of its own, which `prepare` may add to. The project is gone by then. */
async function runBuilt(files: Files, build: string, prepare?: (folder: string) => void) {
  const cwd = mkdtempSync(join(tmpdir(), 'manycore-bundle-'));
  try {
    await withInstalled(
      { ...files, 'build.mjs': `import manycore from 'manycore/plugin';\n${build}` },
      async (project) => {
        expect(await runNode(['build.mjs'], { cwd: project })).toMatchObject({ code: 0, stderr: '' });
        cpSync(join(project, 'out'), cwd, { recursive: true });
      },
      ['esbuild', 'vite', 'webpack', 'zod', 'dayjs'],
    );
    prepare?.(cwd);
    return await runNode([/bundle\.[cm]js/.exec(build)![0]], { cwd });
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

test.each(Object.keys(INLINING))('with the library inlined by %s, a bundle needs no node_modules', async (name) => {
  const finished = await runBuilt(APP, INLINING[name]);
  expect(resultOf(finished)).toEqual({
    runs: RUNS,
    typeScript: expect.stringMatching(/oxc-transform.*external/),
    blocking: expect.stringContaining('external'),
    io: expect.stringMatching(/koffi.*external/),
  });
  expect(finished.stdout.match(/top level/g)).toHaveLength(1);
});

test.each([
  ['external', esbuild(`format: 'esm', external: ['manycore'], outfile: 'out/bundle.mjs'`)],
  ['inlined', INLINING.esbuild],
])('beside the installed library, %s, it all runs, and inlined packages need not be there', async (_, build) => {
  expect(resultOf(await runBuilt(APP, build, install))).toEqual({
    runs: RUNS,
    typeScript: 'ran',
    blocking: 'ran',
    io: 'ran',
  });
});

const PACKAGE = {
  'main.mjs': `import { Pool } from 'manycore'; import { where } from 'dep';
    new Pool(() => where()).run().then((place) => console.log(JSON.stringify(place)));`,
  'node_modules/dep/package.json': '{ "name": "dep", "version": "1.0.0" }',
  'node_modules/dep/index.js': `exports.where = () => 'carried';`,
};

test.each([
  ['1.0.0', esbuild(`format: 'esm', external: ['manycore'], outfile: 'out/bundle.mjs'`), 'installed'],
  ['2.0.0', esbuild(`format: 'esm', external: ['manycore'], outfile: 'out/bundle.mjs'`), 'carried'],
  ['2.0.0', webpack(`externalsType: 'commonjs', externals: ['manycore', 'dep']`), 'installed'],
])('an installed package is used if it is external or the same version (%#)', async (version, build, expected) => {
  const finished = await runBuilt(PACKAGE, build, (folder) => {
    install(folder);
    mkdirSync(join(folder, 'node_modules/dep'));
    writeFileSync(join(folder, 'node_modules/dep/package.json'), JSON.stringify({ name: 'dep', version }));
    writeFileSync(join(folder, 'node_modules/dep/index.js'), `exports.where = () => 'installed';`);
  });
  expect(resultOf(finished)).toBe(expected);
});

test('without the plugin and without node_modules, the first spawn fails once, with the remedy', async () => {
  const files = { 'main.mjs': `import { Ractor } from 'manycore'; await Ractor.spawn(() => 1).value();` };
  const { code, stderr } = await runBuilt(
    files,
    esbuild(`format: 'esm', outfile: 'out/bundle.mjs', minify: false, plugins: []`),
  );
  expect(code).toBe(1);
  expect(stderr.match(/^\S*Error.*\bexternal\b/gm), stderr.slice(-2000)).toHaveLength(1);
});

test.each([`import 'dep'; import { Pool } from 'manycore';`, `import { Pool } from 'manycore'; import 'dep';`])(
  'a body is lifted whichever of two copies is loaded first: %s',
  async (imports) => {
    const files = {
      'main.mjs': `${imports} const SIZES = [7]; console.log(await new Pool(() => SIZES[0]).run());`,
      'node_modules/dep/index.js': `require('manycore');`,
    };
    const finished = await withInstalled(files, (cwd) => {
      install(join(cwd, 'node_modules/dep'));
      return runNode(['--import', 'manycore/register', 'main.mjs'], { cwd });
    });
    expect(resultOf(finished)).toBe(7);
  },
);
