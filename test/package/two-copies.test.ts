import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runNode } from '../support/program.js';
import { install, withInstalled } from './installed.js';

const DEPENDENCY = `import { blocking, Pool, Ractor } from 'manycore';
export * from 'manycore';
export const viaPool = (n) => new Pool((n) => n * 2).run(n);
export const viaSpawn = async (n) => await Ractor.spawn((n) => n * 2, n).value();
export const viaBlocking = async (n) => await blocking((n) => n * 2, n);`;

/** Runs a program that has one copy as `ours`, and as `theirs` a dependency with another. */
function runWithTwo(source, { flags = [], env = {} } = {}) {
  const files = {
    'main.mjs': `import * as ours from 'manycore';\nimport * as theirs from 'dependency';\n${source}`,
    'node_modules/dependency/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/dependency/index.js': DEPENDENCY,
  };
  return withInstalled(files, (cwd) => {
    install(join(cwd, 'node_modules/dependency'));
    return runNode([...flags, 'main.mjs'], { cwd, env: { MANYCORE_MAX_CPU: '1', ...env }, timeLimit: 30_000 });
  });
}

test("a body of one copy calls the other's pools, Ractors and blocking()", async () => {
  const finished = await runWithTwo(`const url = import.meta.resolve('dependency');
    console.log(ours.Pool !== theirs.Pool, await theirs.viaPool(21));
    for (const name of ['viaPool', 'viaSpawn', 'viaBlocking']) console.log(await new ours.Pool(ours.entry(url, name)).run(21));
    console.log(await ours.blocking(ours.entry(url, 'viaSpawn'), 21));`);
  expect(finished).toMatchObject({ code: 0, stdout: 'true 42\n42\n42\n42\n42\n', stderr: '' });
});

test("one copy's threads wait for the other's calls", async () => {
  const finished = await runWithTwo(`const settle = (work) => Promise.resolve(work).catch((error) => error.message);
    console.log(await settle(ours.run(async () => await theirs.viaPool(21))));
    console.log(await settle(ours.run(function* () { return yield* ours.wait(theirs.viaPool(21)); })));
    console.log(await settle(ours.timeout(20_000, theirs.viaPool(21))));
    console.log(await settle(ours.run(function* () { return yield* theirs.viaPool(21); })));
    try { ours.select([new theirs.Port()]); } catch (error) { console.log(error.message); }`);
  expect(finished.stdout.split('\n')).toEqual([
    '42',
    '42',
    '42',
    expect.stringContaining('two copies'),
    expect.stringContaining('two copies'),
    '',
  ]);
});

test("one copy's handle cannot be sent by the other", async () => {
  const { stdout } =
    await runWithTwo(`for (const handle of [new theirs.Port(), theirs.Ractor.main, new theirs.SharedMutex()]) {
      try { ours.Ractor.spawn(() => {}, { handle }); } catch (error) { console.log(error.name, /two copies/.test(error.message)); }
    }`);
  expect(stdout).toBe('UnsendableError true\n'.repeat(3));
});

test('lifted bodies work when a second copy has loaded', async () => {
  const finished = await runWithTwo(
    `const double = (n) => n * 2;
    console.log(await new ours.Pool(async (n) => double(await theirs.viaPool(n))).run(10.5));`,
    { flags: ['--import', 'manycore/register'] },
  );
  expect(finished).toMatchObject({ code: 0, stdout: '42\n', stderr: '' });
});

test.each([
  ['an uncaught error', `setImmediate(() => { throw new Error('of the program'); });`, 1],
  ['process.exit()', 'process.exit(7);', 7],
])('%s ends the process when both copies run Ractors on the main thread', async (_, ending, code) => {
  const finished = await runWithTwo(
    `for (const { Ractor } of [ours, theirs]) {
      await Ractor.spawn(() => console.log('printed')).value();
      console.log(await Ractor.spawn(async () => process.exit(3)).value().catch((error) => error.name));
    }
    ${ending}`,
    { env: { MANYCORE_MN_THREADS: '1' } },
  );
  expect(finished).toMatchObject({ code, stdout: 'printed\nRemoteError\n'.repeat(2) });
});

test("long lines from both copies' workers stay whole", async () => {
  const { stdout } =
    await runWithTwo(`const print = (letter) => { for (let i = 0; i < 20; i++) console.log(letter.repeat(100_000)); };
    await Promise.all([ours.Ractor.spawn(print, 'a').value(), theirs.Ractor.spawn(print, 'b').value()]);`);
  expect(stdout.split('\n').filter((line) => /^(a+|b+)$/.test(line) && line.length === 100_000)).toHaveLength(40);
});
