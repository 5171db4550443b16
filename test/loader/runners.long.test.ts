// One program under each of the real tools.
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { describe, expect, test, vi } from 'vitest';
import { root, runNode, withFiles, type RunOptions } from '../support/program.js';
import { resultOf, type Files } from './support.js';

const VITEST = join(root, 'node_modules/vitest/vitest.mjs');
const TSX = join(root, 'node_modules/tsx/dist/cli.mjs');

/** Only there to end a hang. These tools take seconds of CPU, and ten times as long on a crowded machine. */
const TIME_LIMIT = 240_000;
vi.setConfig({ testTimeout: 2 * TIME_LIMIT });
const runTool = (args: string[], options?: RunOptions) => runNode(args, { timeLimit: TIME_LIMIT, ...options });

/** Runs a test file that awaits the default export of app.ts. */
async function underVitest(files: Files, expected: unknown, { plugin = false, flags = [] as string[] } = {}) {
  const all = {
    ...files,
    'app.test.ts': `import { expect, test } from 'vitest';
      import app from './app.js';
      test('app', async () => expect(await app()).toEqual(${JSON.stringify(expected)}), ${TIME_LIMIT});`,
    'vitest.config.mjs': `import manycore from 'manycore/plugin';
      export default {
        plugins: ${plugin} ? [manycore.vite()] : [],
        resolve: { alias: { '@lib': new URL('./lib', import.meta.url).pathname } },
        // Installed in node_modules, the library would be external without being told.
        test: { server: { deps: { external: [/\\/dist\\//] } } },
      };`,
  };
  const finished = await withFiles(all, (cwd) => runTool([VITEST, 'run', ...flags], { cwd }));
  expect(finished, finished.stdout + finished.stderr).toMatchObject({
    code: 0,
    stdout: expect.stringMatching(/1 passed/),
  });
  return finished;
}

const MAIN = `import app from './app.js';\napp().then((result) => console.log(JSON.stringify(result)));`;

describe('a program whose bodies reach .ts files by .js names, and a package by import.meta.resolve', () => {
  const files = {
    'helper.ts': 'export enum Factor { Two = 2 }',
    'actor.ts': `import { Factor } from './helper.js';\nexport default function* (n: number) { return n * Factor.Two; }`,
    'app.ts': `import { blocking, entry, Ractor } from 'manycore';
      export default async () => [
        await Ractor.spawn(entry(new URL('./actor.ts', import.meta.url)), 1).value(),
        await Ractor.spawn(entry(new URL('./actor.js', import.meta.url)), 2).value(),
        await blocking(async () => (await import('./helper.js')).Factor.Two),
        await Ractor.spawn(() => ['dual', 'fs'].map((name) => import.meta.resolve(name).replace(import.meta.resolve('.'), ''))).value(),
      ];`,
    'main.ts': MAIN,
    'node_modules/dual/package.json': JSON.stringify({ exports: { import: './a.mjs', require: './a.cjs' } }),
    'node_modules/dual/a.mjs': '',
    'node_modules/dual/a.cjs': '',
  };
  const expected = [2, 4, 2, ['node_modules/dual/a.mjs', 'node:fs']];

  test.each([
    ['plain node', ['main.mjs']],
    ['manycore/register', ['--import', 'manycore/register', 'main.ts']],
    ['tsx', [TSX, 'main.ts']],
    ['node --import tsx', ['--import', 'tsx', 'main.ts']],
  ])('runs under %s', async (_, args) => {
    const plain = { 'app.mjs': files['app.ts'], 'main.mjs': MAIN.replace('app.js', 'app.mjs') };
    expect(resultOf(await withFiles({ ...files, ...plain }, (cwd) => runTool(args, { cwd })))).toEqual(expected);
  });

  test('runs under vitest', async () => {
    await underVitest(files, expected);
  });
});

/** Needs both lifting and preemption. `@lib` is an alias that only the bundler knows. */
const APP = {
  'lib/factor.ts': `import { base } from './base.js';
    import settings from './settings.json';
    export const factor = (): number => base + settings.extra;`,
  'lib/base.ts': `import { Ractor } from 'manycore';
    import { factor } from '@lib/factor.js';
    export const base: number = 2;
    export function fromNested() { using _ = null; return Ractor.spawn(() => factor() * 100).value(); }`,
  'lib/settings.json': '{ "extra": 1 }',
  'app.ts': `import { basename } from 'node:path';
import { Pool, Ractor, timeout } from 'manycore';
import { fromNested } from './lib/base.js';
import { factor } from '@lib/factor.js';
enum Unit { Name = 'kg' }
const OFFSET = 4;
function scale(n: number) { return n * factor() + OFFSET; }
function fail(): never {
  throw new Error('here');
}
console.log('top level');
export default async function app() {
  const pool = new Pool(async (n: number) => scale(n) + (await import('./lib/base.js')).base);
  const results = [
    await Ractor.spawn(function* (n: number) { return basename('/' + scale(n)) + Unit.Name; }, 2).value(),
    await pool.run(1),
    await Ractor.spawn(() => fromNested()).value(),
    await Ractor.spawn(function* () { yield* timeout(5, function* () { for (;;) {} }); }).join().catch((error) => error.cause.name),
    await Ractor.spawn(() => fail()).join().catch((error) => /app\\.ts:\\d+/.exec(error.cause.stack)?.[0]),
  ];
  await pool.close();
  return results;
}`,
  'main.ts': MAIN,
};
const APP_RESULT = ['10kg', 9, 300, 'TimeoutError', 'app.ts:9'];

const BUILD_START = `import manycore from 'manycore/plugin';\nconst here = (name) => new URL(name, import.meta.url).pathname;\n`;
const esbuild = (options: string) => `import { build } from 'esbuild';
  await build({ entryPoints: ['main.ts'], bundle: true, platform: 'node', target: 'node20', alias: { '@lib': './lib' }, logLevel: 'error', ${options} });`;

const BUILDS: Record<string, string> = {
  esbuild: esbuild(
    `format: 'esm', minify: true, external: ['manycore'], outfile: 'out/bundle.mjs', plugins: [manycore.esbuild()]`,
  ),
  'esbuild, as CommonJS': esbuild(
    `format: 'cjs', external: ['manycore'], outfile: 'out/bundle.cjs', plugins: [manycore.esbuild()]`,
  ),
  Vite: `import { build } from 'vite';
    await build({
      configFile: false, logLevel: 'error', plugins: [manycore.vite()], resolve: { alias: { '@lib': here('lib') } },
      build: { ssr: 'main.ts', target: 'node20', outDir: 'out', rollupOptions: { external: ['manycore'], output: { entryFileNames: 'bundle.mjs' } } },
    });`,
  Rollup: `import { transform } from 'esbuild';
    import { rollup } from 'rollup';
    const typescript = {
      name: 'typescript',
      resolveId: (id, from) => from && /^(\\.|@lib)/.test(id) ? new URL(id.replace('@lib', here('lib')).replace(/\\.js$/, '.ts'), 'file://' + from).pathname : null,
      transform: (code, id) => transform(code, { loader: id.endsWith('.json') ? 'json' : 'ts', format: 'esm', target: 'node20', sourcemap: true }),
    };
    const bundle = await rollup({ input: here('main.ts'), external: ['manycore', /^node:/], plugins: [manycore.rollup(), typescript], onwarn() {} });
    await bundle.write({ file: 'out/bundle.mjs', inlineDynamicImports: true });`,
  webpack: `import webpack from 'webpack';
    const config = {
      mode: 'production', target: 'node20', entry: here('main.ts'), output: { path: here('out'), filename: 'bundle.cjs' },
      externals: { manycore: 'commonjs manycore' }, plugins: [manycore.webpack()],
      resolve: { alias: { '@lib': here('lib') }, extensionAlias: { '.js': ['.ts', '.js'] } },
      module: { rules: [{ test: /\\.ts$/, type: 'javascript/auto', loader: here('typescript-loader.cjs') }] },
    };
    webpack(config, (error, stats) => { if (error || stats.hasErrors()) throw error ?? new Error(stats.toString()); });`,
};

function withBundle<T>(files: Files, build: string, use: (bundle: string) => Promise<T>): Promise<T> {
  const tools = {
    'build.mjs': BUILD_START + build,
    'typescript-loader.cjs': `module.exports = (code) => require('esbuild').transformSync(code, { loader: 'ts', target: 'node20' }).code;`,
  };
  return withFiles({ ...files, ...tools }, async (cwd) => {
    expect(await runTool(['build.mjs'], { cwd })).toMatchObject({ code: 0, stderr: '' });
    // The bundle must not lean on its sources.
    for (const name of Object.keys(files)) rmSync(join(cwd, name));
    return use(join(cwd, 'out', /bundle\.[cm]js/.exec(build)![0]));
  });
}

describe('manycore/plugin', () => {
  test.each(Object.keys(BUILDS))('%s', async (name) => {
    const finished = await withBundle(APP, BUILDS[name], (bundle) => runTool([bundle]));
    expect(resultOf(finished)).toEqual(APP_RESULT);
    expect(finished.stdout.match(/top level/g)).toHaveLength(1);
  });

  test('vitest, with istanbul coverage on', async () => {
    const flags = ['--coverage.enabled', '--coverage.provider=istanbul', '--coverage.reporter=text'];
    expect((await underVitest(APP, APP_RESULT, { plugin: true, flags })).stdout).toMatch(/app\.ts +\|/);
  });

  test('a syntax error fails the build with its file, line and a code frame', async () => {
    const files = { 'main.ts': `import 'manycore';\nconst broken = ;`, 'build.mjs': BUILD_START + BUILDS.esbuild };
    const { code, stderr } = await withFiles(files, (cwd) => runTool(['build.mjs'], { cwd }));
    expect(code).toBe(1);
    expect(stderr).toMatch(/main\.ts:2:16\)\n[^]*2 \| const broken = ;/);
  });
});

describe('a bundle that holds the library itself', () => {
  const files = {
    'main.ts': `import { Ractor } from 'manycore';
      import 'manycore/io';
      const double = (n: number) => n * 2;
      const { local } = { local: Ractor };
      console.log('top level');
      Ractor.spawn(() => local.current && double(21)).value().then(console.log);`,
  };
  const WITHOUT_PLUGIN = `import { Ractor, sleep } from 'manycore';
    console.log('top level');
    Ractor.spawn(function* () { yield* sleep(1); return 42; }).value().then(console.log);`;

  test.each([
    ['with the plugin', files['main.ts'], '[manycore.esbuild()]'],
    ['without it', WITHOUT_PLUGIN, '[]'],
  ])('runs beside node_modules, %s', async (_, main, plugins) => {
    const build = esbuild(`format: 'esm', outfile: 'out/bundle.mjs', plugins: ${plugins}`);
    const finished = await withBundle({ 'main.ts': main }, build, (bundle) => runTool([bundle]));
    expect(finished).toMatchObject({ code: 0, stdout: 'top level\n42\n' });
  });
});

describe('code instrumented by istanbul', () => {
  const app = (helper: string) => `import { Ractor } from 'manycore';
    const triple = (n) => n * 3;
    export default () => Ractor.spawn(function* (n) { let sum = 0; for (let i = 0; i < n; i++) sum += i % 2 ? ${helper} : 0; return sum; }, 4).value();`;

  test.each([
    ['plain node', [], 'i * 3'],
    ['manycore/register', ['--import', 'manycore/register'], 'triple(i)'],
  ])('gives the same result under %s', async (_, flags, helper) => {
    const finished = await withFiles({ 'app.js': app(helper), 'main.js': MAIN }, (cwd) => {
      const path = join(cwd, 'app.js');
      writeFileSync(path, createInstrumenter({ esModules: true }).instrumentSync(readFileSync(path, 'utf8'), path));
      return runTool([...flags, 'main.js'], { cwd });
    });
    expect(resultOf(finished)).toBe(12);
  });

  test('gives the same result under vitest without the plugin', async () => {
    const flags = ['--coverage.enabled', '--coverage.provider=istanbul', '--coverage.reporter=text'];
    expect((await underVitest({ 'app.ts': app('i * 3') }, 12, { flags })).stdout).toMatch(/app\.ts +\|/);
  });
});
