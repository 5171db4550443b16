import { beforeAll, describe, expect, test, vi } from 'vitest';
import { type Finished, runNode, runProgram, withFiles } from '../support/program.js';

// Starting workers is what these tests spend their time on, and one shows as much as two.
beforeAll(() => {
  vi.stubEnv('MANYCORE_MAX_CPU', '1');
  return vi.unstubAllEnvs;
});

const spawnAndPrint = `Ractor.spawn(function* (n) {
  const inner = Ractor.spawn(async (n) => (await import('node:path')).basename('/' + Math.abs(n)), n);
  console.log('from a worker');
  return yield* inner.value();
}, -42).value().then(console.log);`;
const esm = `import { Ractor } from 'manycore';\n${spawnAndPrint}`;
const commonJs = `const { Ractor } = require('manycore');\n${spawnAndPrint}`;

function expectSuccess({ code, stdout, stderr }: Finished) {
  expect({ code, stdout }, stderr).toEqual({ code: 0, stdout: 'from a worker\n42\n' });
  expect(stderr).not.toContain('manycore:');
}

describe('Ractors start under', () => {
  test.each([
    '--max-old-space-size=200 --stack-size=900 --expose-gc --title=renamed',
    '--enable-source-maps --trace-warnings --throw-deprecation --pending-deprecation',
    '--inspect=127.0.0.1:0',
    '--frozen-intrinsics',
    '--disallow-code-generation-from-strings --disable-proto=throw',
    '--preserve-symlinks --conditions=development --unhandled-rejections=strict',
  ])('%s', async (flags) => {
    expectSuccess(await runProgram(esm, { flags: flags.split(' ') }));
  });

  test('NODE_OPTIONS', async () => {
    expectSuccess(await runProgram(esm, { env: { NODE_OPTIONS: '--max-old-space-size=200 --enable-source-maps' } }));
  });

  test('-e', async () => expectSuccess(await runNode(['-e', commonJs])));
  test('--input-type=module -e', async () => expectSuccess(await runNode(['--input-type=module', '-e', esm])));
  test('a program on stdin', async () => expectSuccess(await runNode(['--input-type', 'module'], { input: esm })));

  test('a Worker of the program', async () => {
    const main = `import { Worker } from 'node:worker_threads'; new Worker('./inner.mjs');`;
    expectSuccess(await runProgram(main, { files: { 'inner.mjs': esm } }));
  });
});

test('--require and --import run on workers too, and what they print is kept', async () => {
  const { code, stdout, stderr } = await runProgram(
    `import { Ractor } from 'manycore';
    await Ractor.spawn(() => console.log('body sees', globalThis.required, globalThis.imported)).join();`,
    {
      flags: ['--require', './a.cjs', '--import', './b.mjs'],
      env: { MANYCORE_MAX_CPU: '1', MANYCORE_MN_THREADS: '0' },
      files: { 'a.cjs': 'globalThis.required = 1; console.log("preload");', 'b.mjs': 'globalThis.imported = 2;' },
    },
  );
  expect({ code, stderr }).toEqual({ code: 0, stderr: '' });
  expect(stdout).toContain('body sees 1 2\n');
  expect(stdout.match(/preload/g)!.length).toBeGreaterThanOrEqual(2);
});

test("a script's top-level variable is an outer name, although it is a property of the global object", async () => {
  const { stdout } = await runNode([
    '-e',
    `var { Ractor } = require('manycore'); var limit = 1;
    try { Ractor.spawn(() => Ractor.count + limit) } catch (error) { console.log(error.message) }`,
  ]);
  expect(stdout).toContain('uses the outer name `limit`');
});

test('a program may change its working directory before the first spawn', async () => {
  await withFiles({}, async (dir) => expectSuccess(await runProgram(`process.chdir(${JSON.stringify(dir)});\n${esm}`)));
});
