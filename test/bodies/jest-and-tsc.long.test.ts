// Jest and tsc, on the packed tarball. They are installed here, since ts-jest needs an older TypeScript than this project's.
import { mkdtempSync, realpathSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { tarball } from '../package/installed.js';
import { jsonOf } from '../support/json-program.js';
import { runCommand, runNode } from '../support/program.js';

const project = realpathSync(mkdtempSync(join(tmpdir(), 'manycore-jest-')));
afterAll(() => rmSync(project, { recursive: true, force: true }));

const TOOLS = [
  'jest@30',
  'ts-jest@29',
  'typescript@5',
  'tslib@2',
  '@types/node@20',
  '@babel/preset-env@7',
  '@babel/preset-typescript@7',
];

beforeAll(async () => {
  writeFileSync(join(project, 'package.json'), '{ "private": true }');
  const flags = ['--prefix', project, '--prefer-offline', '--ignore-scripts', '--no-audit', '--no-fund'];
  const { code, stderr } = await runCommand('npm', ['install', ...flags, tarball(), ...TOOLS], { cwd: project });
  expect(code, stderr).toBe(0);
}, 200_000);

const suite = (here: string) => `import { expect, jest, test } from '@jest/globals';
import { entry, IsolationError, Pool, Port, Ractor, sleep, timeout } from 'manycore';
import { IO } from 'manycore/io';
import { cpus } from 'node:os';

test('inline bodies', async () => {
  expect(await Ractor.spawn((n: number) => n * 2, 4).value()).toBe(8);
  const nested = Ractor.spawn(function* (point: { x: number }) {
    yield* sleep(1);
    return yield* Ractor.spawn((p: { x: number }) => ({ ...p, io: typeof IO, list: [new Date(0), new Map([[1, 2]])] }), point).value();
  }, { x: 1 });
  expect(await nested.value()).toEqual({ x: 1, io: 'function', list: [new Date(0), new Map([[1, 2]])] });
});

test('imports in a body', async () => {
  const pool = new Pool(async (n: number) => [(await import('./work')).double(n), (await import('node:path')).posix.sep]);
  expect(await pool.run(2)).toEqual([4, '/']);
  await pool.close();
});

test('entry(), in a pool that is left open', async () => {
  expect(await new Pool(entry<(n: number) => Promise<number>>(${here}, 'slowly')).run(21)).toBe(42);
});

test('a served class', async () => {
  const counter = await Ractor.serve(class { count = 0; async add(n: number) { return (this.count += n); } });
  expect([await counter.add(1), await counter.add(2)]).toEqual([1, 3]);
});

test('a timeout stops a loop', async () => {
  const port = new Port();
  const call = new Pool(async (out: Port) => {
    out.send('running');
    try { for (;;) await new Promise((resolve) => setTimeout(resolve, 1)); } finally { out.send('finally'); }
  }).run(port);
  await port.receive();
  await expect(timeout(1, call)).rejects.toThrow('expired');
  expect(await port.receive()).toBe('finally');
});

test('errors', async () => {
  await expect(new Pool(() => { throw new RangeError('mine'); }).run()).rejects.toThrow('mine');
  const refused = () => Ractor.spawn(() => cpus().length);
  expect(refused).toThrow(IsolationError);
  expect(refused).toThrow(/outer name .cpus.,.*use entry\\(\\)\\.$/);
});

test('fake timers', async () => {
  jest.useFakeTimers();
  expect(await Ractor.spawn(() => sleep(1).then(() => 'real')).value()).toBe('real');
  jest.useRealTimers();
});
`;

const work = `import { sleep } from 'manycore';
export const double = (n: number): number => n * 2;
export const slowly = async (n: number) => (await sleep(1), double(n));`;

const babel = (options: object = {}) => [
  'babel-jest',
  { presets: [['@babel/preset-env', { targets: { node: 'current' }, ...options }], '@babel/preset-typescript'] },
];
const tsJest = (tsconfig: object, options: object = {}) => [
  'ts-jest',
  { tsconfig: { esModuleInterop: true, isolatedModules: true, ...tsconfig }, ...options },
];

describe.each([
  ['CommonJS', 'babel-jest, with coverage', babel(), ['--runInBand', '--coverage']],
  ['CommonJS', 'ts-jest, in child processes', tsJest({ target: 'es2022', module: 'commonjs' }), ['--maxWorkers=2']],
  ['CommonJS', 'ts-jest, for ES2015 with tslib', tsJest({ target: 'es2015', importHelpers: true }), ['--runInBand']],
  ['ES module', 'babel-jest', babel({ modules: false }), ['--runInBand']],
  ['ES module', 'ts-jest', tsJest({ target: 'es2022', module: 'esnext' }, { useESM: true }), ['--runInBand']],
])('Jest in %s mode, with %s', (mode, _, transformer, options) => {
  test('runs many test files, and ends by itself', { timeout: 150_000 }, async () => {
    const isModule = mode !== 'CommonJS';
    const folder = mkdtempSync(join(project, 'case-'));
    const here = isModule ? "new URL('./work.ts', import.meta.url)" : "require.resolve('./work')";
    for (const name of 'abc') writeFileSync(join(folder, `${name}.test.ts`), suite(here));
    writeFileSync(join(folder, 'work.ts'), work);
    const config = {
      rootDir: folder,
      cacheDirectory: join(folder, 'cache'),
      transform: { '\\.ts$': transformer },
      extensionsToTreatAsEsm: isModule ? ['.ts'] : [],
      testTimeout: 30_000,
    };
    const flags = isModule ? ['--experimental-vm-modules'] : [];
    const jest = join(project, 'node_modules/jest/bin/jest.js');
    const { code, stderr } = await runNode([...flags, jest, '--config', JSON.stringify(config), ...options], {
      cwd: folder,
    });
    expect(stderr).toMatch(/Tests: +21 passed, 21 total/);
    expect(stderr).not.toMatch(/did not exit|failed to exit|manycore:|MaxListeners/);
    expect(code).toBe(0);
  });
});

describe('tsc', () => {
  const tsc = (folder: string, ...options: string[]) =>
    runNode([join(project, 'node_modules/typescript/bin/tsc'), '--skipLibCheck', '--types', 'node', ...options], {
      cwd: folder,
    });

  const program = `import { Pool, Port, Ractor, timeout } from 'manycore';
import { cpus } from 'node:os';
export const limit = 1;

class App {
  async run() {
    const pool = new Pool(async (base: { a: number; b: number }) => {
      const { a, ...rest } = { ...base, c: 3 };
      async function* count() { for (const n of [a, ...[rest.b, rest.c]]) yield await n; }
      let sum = 0;
      for await (const n of count()) sum += n;
      return sum + (await import('node:path')).posix.sep;
    });
    const port = new Port();
    const spinning = new Pool(async (out: Port) => {
      out.send('running');
      try { for (;;) await new Promise((resolve) => setTimeout(resolve, 1)); } finally { out.send('stopped'); }
    }).run(port);
    await port.receive();
    await timeout(1, spinning).catch(() => {});
    let refusal = '';
    try { Ractor.spawn(() => cpus().length + exports.limit); } catch (error) { refusal = String(error); }
    console.log(JSON.stringify([await pool.run({ a: 1, b: 2 }), await port.receive(), refusal]));
  }
}
void new App().run();`;

  test.each([
    '--target es2022 --esModuleInterop',
    '--target es2022',
    '--target es2015 --esModuleInterop',
    '--target es2015 --esModuleInterop --importHelpers',
  ])('to CommonJS, with %s', async (options) => {
    const folder = mkdtempSync(join(project, 'case-'));
    writeFileSync(join(folder, 'app.ts'), program);
    await tsc(folder, '--noCheck', '--module', 'commonjs', ...options.split(' '), 'app.ts');
    expect(jsonOf(await runNode(['app.js'], { cwd: folder }))).toEqual([
      '6/',
      'stopped',
      expect.stringMatching(/^IsolationError.* `cpus`, `(limit|exports)`/),
    ]);
  });

  test('takes an entry() with no type for a function or a class', async () => {
    const folder = mkdtempSync(join(project, 'case-'));
    writeFileSync(
      join(folder, 'types.mts'),
      `import { blocking, entry, Pool, Ractor } from 'manycore';
      const untyped = entry(new URL('./store.js', import.meta.url));
      const store = await Ractor.serve(untyped, 'data');
      export const results: unknown[] = [await store.get('key'), await new Pool(untyped).run(1), await blocking(untyped, 1)];
      // @ts-expect-error: a result is unknown
      export const result: number = await Ractor.spawn(untyped, 1).value();
      // @ts-expect-error: a function cannot be served
      Ractor.serve(entry<() => void>('/f.js'));`,
    );
    const { stdout, code } = await tsc(
      folder,
      ...'--noEmit --strict --module nodenext --target es2022 types.mts'.split(' '),
    );
    expect({ stdout, code }).toEqual({ stdout: '', code: 0 });
  });
});
