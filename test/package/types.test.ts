import { mkdirSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from 'vitest';
import { root, runCommand, runNode } from '../support/program.js';
import { withInstalled } from './installed.js';

const manifest = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
const older = join(root, '.scratch', 'typescript');
const COMPILERS = {
  '5.0': join(older, 'node_modules/typescript-5.0/bin/tsc'),
  5.9: join(older, 'node_modules/typescript-5.9/bin/tsc'),
  newest: join(root, 'node_modules/typescript/bin/tsc'),
};

beforeAll(async () => {
  mkdirSync(older, { recursive: true });
  const dependencies = { 'typescript-5.0': 'npm:typescript@~5.0.4', 'typescript-5.9': 'npm:typescript@~5.9.3' };
  writeFileSync(join(older, 'package.json'), JSON.stringify({ dependencies }));
  const flags = ['--prefix', older, '--prefer-offline', '--no-audit', '--no-fund', '--no-bin-links'];
  const { code, stderr } = await runCommand('npm', ['install', ...flags], { cwd: older });
  expect(code, stderr).toBe(0);
});

/** The compiler's complaints about the project and about manycore's declarations. */
async function complaints(compiler, files, options, packages = []) {
  const compilerOptions = { strict: true, noEmit: true, target: 'es2022', types: ['node'], ...options };
  const project = { ...files, 'tsconfig.json': JSON.stringify({ compilerOptions }) };
  const compile = (cwd) => runNode([COMPILERS[compiler], '--pretty', 'false'], { cwd });
  const { stdout, stderr } = await withInstalled(project, compile, ['@types/node', ...packages]);
  expect(stderr).toBe('');
  // Other packages' declarations may need a newer compiler or another `lib`.
  return stdout.split(/\n(?! )/).filter((line) => line !== '' && !/^\S*node_modules\/(?!manycore\/)/.test(line));
}

const entryPoints = Object.keys(manifest.exports).filter((path) => path !== './package.json');
const PROGRAM = `import { blocking, entry, type Op, Pool, Port, Ractor, sleep, timeout } from 'manycore';
import { sleep as sameSleep } from 'manycore/runtime';
${entryPoints.map((path, i) => `export * as entry${i} from 'manycore${path.slice(1)}';`).join('\n')}
function* body(n: number, out: Port<string>): Op<number> {
  yield* timeout(5, sameSleep(1));
  yield* sleep(1);
  out.send('half way');
  return n * 2;
}
export const value: Promise<number> = Ractor.spawn(body, 21, new Port<string>()).value();
export const loaded = Ractor.spawn(entry<typeof body>('/w.js'), 1, new Port<string>());
export const pooled: Promise<string> = new Pool((n: number) => String(n)).run(1);
export const blocked: Promise<number> = blocking((n: number) => n, 1);
// @ts-expect-error: arguments are checked
Ractor.spawn(body, 'text', new Port<string>());`;

test.each([
  ['5.0', 'commonjs', 'node'],
  ['5.0', 'node16', 'node16'],
  ['5.0', 'esnext', 'bundler'],
  ['5.9', 'esnext', 'node10'],
  ['5.9', 'node16', 'node16'],
  ['newest', 'nodenext', 'nodenext'],
  ['newest', 'commonjs', 'bundler'],
  ['newest', 'preserve', 'bundler'],
])(
  'TypeScript %s resolves the types with module %s and moduleResolution %s',
  async (compiler, module, moduleResolution) => {
    const files = {
      'plain.ts': PROGRAM,
      ...(module.startsWith('node') && {
        'module.mts': `${PROGRAM}\nimport { port } from './common.cjs';\nexport const same: Port<string> = port;`,
        'common.cts': `${PROGRAM}\nexport const port = new Port<string>();`,
      }),
    };
    expect(await complaints(compiler, files, { module, moduleResolution, lib: ['es2022'] })).toEqual([]);
  },
);

test.each(['5.9', 'newest'])('in TypeScript %s a default parameter keeps its type', async (compiler) => {
  const source = `import { blocking, entry, Pool, Ractor, Thread } from 'manycore';
    const pool = new Pool((a: number, b = 2) => a * b);
    export const products: number[] = [await pool.run(1), await pool.run(1, 3)];
    // @ts-expect-error: b is a number
    pool.run(1, 'three');
    export const spawned: number = await Ractor.spawn((a: number, b = 2) => a * b, 1).value();
    export const threaded: number = await Thread.spawn((a: number, b = 2) => a * b, 1).value();
    export const blocked: number = await blocking((a: number, b = 2) => a * b, 1);
    await Ractor.serve(entry(new URL('./store.js', import.meta.url)), 'data');`;
  expect(await complaints(compiler, { 'main.mts': source }, { module: 'nodenext', skipLibCheck: true })).toEqual([]);
});

test('every TypeScript sample in the docs compiles under strict', async () => {
  const pages = ['README.md', ...readdirSync(join(root, 'docs')).map((name) => `docs/${name}`)];
  const samples = pages
    .filter((page) => page.endsWith('.md'))
    .flatMap((page) => {
      const text = readFileSync(join(root, page), 'utf8');
      return Array.from(text.matchAll(/^( *)```(?:ts|typescript)\n([^]*?)^\1```$/gm), ({ 2: code, index }) => [
        `${page}-line-${text.slice(0, index).split('\n').length}.mts`,
        code,
      ]);
    });
  expect(samples.length).toBeGreaterThan(20);
  const options = { module: 'nodenext', target: 'esnext', lib: ['esnext'], skipLibCheck: true };
  const packages = Object.keys(manifest.devDependencies).filter((name) => name !== '@types/node');
  expect(await complaints('newest', Object.fromEntries(samples), options, packages)).toEqual([]);
});
