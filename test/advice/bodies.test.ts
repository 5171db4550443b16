import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const HEAD = `import { entry, Ractor } from 'manycore';
  const attempt = async (work) => { try { return await work().value(); } catch (error) { return error.message; } };`;

async function linesOf(source: string, options?: Parameters<typeof runProgram>[1]) {
  const { stdout, stderr } = await runProgram(`${HEAD}\n${source}`, options);
  return (stdout + stderr).trimEnd().split('\n');
}

test('a constant that has no value yet is declared before the spawn, or passed', async () => {
  const lines = await linesOf(
    `const start = () => Ractor.spawn(() => LATE);
    console.log(await attempt(start));
    console.log(await attempt(() => Ractor.spawn((late) => late, process.argv.length)));
    const LATE = process.argv.length;
    console.log(await attempt(start));`,
    { flags: ['--import', 'manycore/register'] },
  );
  expect(lines).toEqual([expect.stringContaining('Declare it before the spawn, or pass it as an argument'), '2', '2']);
});

test('an async function that a compiler has taken apart stays whole, or goes in a module', async () => {
  // `async function body() { return await 'ran'; }`, in the form that Babel gives it for a target without async functions.
  const lowered = `import { promisify } from 'node:util';
    export function body() { return _body.apply(this, arguments); }
    function _body() { _body = promisify((done) => done(null, 'ran')); return _body.apply(this, arguments); }`;
  const lines = await linesOf(
    `import { body } from './lowered.mjs';
    import { body as whole } from './es2022.mjs';
    console.log(await attempt(() => Ractor.spawn(body)));
    console.log(await attempt(() => Ractor.spawn(whole)));
    console.log(await attempt(() => Ractor.spawn(entry(new URL('lowered.mjs', import.meta.url), 'body'))));`,
    { files: { 'lowered.mjs': lowered, 'es2022.mjs': `export async function body() { return await 'ran'; }` } },
  );
  expect(lines).toEqual([expect.stringMatching(/compile for ES2022.*use entry\(\)/), 'ran', 'ran']);
});

test('a module without functions exports the body', async () => {
  const lines = await linesOf(
    `const valueOf = (file) => Ractor.spawn(entry(new URL(file, import.meta.url))).value();
    console.log(await valueOf('kept.mjs').catch((error) => error.cause.message));
    console.log(await valueOf('exported.mjs'));`,
    { files: { 'kept.mjs': `const body = () => 'ran';`, 'exported.mjs': `export default () => 'ran';` } },
  );
  expect(lines).toContainEqual(expect.stringContaining('export the body from it'));
  expect(lines).toContain('ran');
});

test('set-up that workers leave out is written as the warning says, or kept to the main thread', async () => {
  const under = (setUp: string) =>
    linesOf(
      `import { perWorker } from 'manycore';
      import { isMainThread } from 'node:worker_threads';
      import { add, names } from './names.mjs';
      ${setUp}
      console.log(await Ractor.spawn(() => [add.length, names.length].join()).value());`,
      {
        flags: ['--import', 'manycore/register'],
        files: { 'names.mjs': `export const names = []; export const add = (name) => names.push(name);` },
      },
    );
  const [result, warning] = await under(`add('a');`);
  expect([result, warning]).toEqual(['1,0', expect.stringContaining('put it under `if (isMainThread)`')]);
  expect(await under(/Write `(.*?)`/.exec(warning)![1])).toEqual(['1,1']);
  expect(await under(`if (isMainThread) add('a');`)).toEqual(['1,0']);
});

test("a lifted body gets a local value as an argument or from the top level, and state of its worker's own", async () => {
  const lines = await linesOf(
    `import { perWorker } from 'manycore';
    let count = 0;
    const state = perWorker(() => ({ count: 0 }));
    const moved = (n) => n * 2;
    async function main(local) {
      count++;
      console.log(await attempt(() => Ractor.spawn(() => moved(local))));
      console.log(await attempt(() => Ractor.spawn((given) => moved(given), local)));
      console.log(await attempt(() => Ractor.spawn(() => ++count)));
      console.log(await attempt(() => Ractor.spawn(() => ++state.count)));
    }
    await main(21);`,
    { flags: ['--import', 'manycore/register'] },
  );
  expect(lines).toEqual([
    expect.stringContaining('Pass a local value as an argument, or move it to the top level'),
    '42',
    expect.stringContaining('give each worker its own with a top-level const name = perWorker('),
    '1',
  ]);
});
