import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';

const prelude = `import { blocking, Pool, Ractor, run, timeout } from 'manycore';
function parse() { throw new Error('bad file'); }
class Parser { parse() { throw new Error('bad file'); } }
`;

const calls = {
  'a pool call': 'new Pool(parse).run()',
  'a served call': 'served.parse()',
  'blocking()': 'blocking(parse)',
  "a Ractor's value": 'Ractor.spawn(parse).value()',
};

const headingOf = (stderr: string) => stderr.slice(0, stderr.indexOf('bad file'));
const OUR_FILES = /\/(dist|packages)\//;

describe.each(Object.entries(calls))('the error of %s', (_, call) => {
  const start = prelude + (call.startsWith('served') ? 'const served = await Ractor.serve(Parser);\n' : '');

  test("shows the body's frames and the caller's when nothing catches it", async () => {
    const { code, stderr } = await runProgram(`${start}
      async function load() { await ${call}; }
      await load();`);
    expect(code).toBe(1);
    expect(stderr).toMatch(/at (Parser\.)?parse /);
    expect(stderr.split('[cause]')[0]).not.toMatch(OUR_FILES);
    expect(stderr).toMatch(/at async load \(.*main\.mjs.*\n +at async .*main\.mjs/);
  });

  test('has the frames of every kind of caller, and needs none', async () => {
    const { stdout, stderr } = await runProgram(`${start}
      const call = () => ${call};
      async function limited() { await timeout(60000, call()); }
      async function several() { await Promise.all([call()]); }
      function* generator() { yield* call(); }
      for (const caller of [limited, several, generator]) {
        await run(caller).catch((error) => console.log(caller.name, error.stack.includes(caller.name + ' (')));
      }
      call().then(() => {});`);
    expect(stdout).toBe('limited true\nseveral true\ngenerator true\n');
    expect(stderr).toContain('bad file');
    expect(headingOf(stderr)).not.toMatch(OUR_FILES);
  });
});

test('a call that fails before it is awaited has its caller too', async () => {
  const { stderr } = await runProgram(`${prelude}
    async function load() { const call = new Pool(parse).run(Symbol('bad file')); await call; }
    async function main() { await null; await load(); }
    await main();`);
  expect(stderr).toMatch(/at load .*\n(.*\n)* +at async load /);
  expect(headingOf(stderr)).not.toMatch(OUR_FILES);
});
