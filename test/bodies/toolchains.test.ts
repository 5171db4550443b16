import { mkdirSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { build, type BuildOptions } from 'esbuild';
import { createInstrumenter } from 'istanbul-lib-instrument';
import { describe, expect, test } from 'vitest';
import { jsonOf } from '../support/json-program.js';
import { root, runNode, runProgram, withFiles } from '../support/program.js';

const program = `import * as manycore from 'manycore';
import { Ractor, sleep } from 'manycore';

const config = { mine: process.pid };

async function main() {
  const value = await Ractor.spawn(async function (n) {
    function inner(k) { return k > 0 ? k + 1 : 0; }
    const named = (k) => inner(k) * 2;
    class Box { static made = 0; #held = n; get held() { return this.#held; } }
    await sleep(1);
    const nested = manycore.Ractor.spawn(async (k) => {
      const twice = async () => (await import('./helper.cjs')).factor * k;
      return twice();
    }, named(new Box().held));
    return nested.value();
  }, 4).value();

  let refusal;
  try {
    Ractor.spawn(() => config.mine);
  } catch (error) {
    refusal = error.name + ': ' + error.message;
  }

  const stack = await Ractor.spawn(function failing() {
    const reason = 'on line 28';
    return new Error(reason).stack;
  }).value();
  console.log(JSON.stringify({ value, refusal, frame: stack.split('\\n')[1] }));
}
main();
`;

interface Outcome {
  value: number;
  refusal: string;
  frame: string;
}

/** Runs the program in a project of the given module type, in which manycore is installed. */
function inProject(type: string, prepare: (dir: string) => string[] | Promise<string[]>): Promise<Outcome> {
  const files = { 'package.json': JSON.stringify({ type }), 'app.ts': program, 'helper.cjs': 'exports.factor = 3;' };
  return withFiles(files, async (dir) => {
    mkdirSync(join(dir, 'node_modules'));
    symlinkSync(root, join(dir, 'node_modules', 'manycore'));
    const outcome = jsonOf<Outcome>(await runNode(await prepare(dir), { cwd: dir }));
    expect(outcome.value).toBe(30);
    return outcome;
  });
}

function expectOriginalPositions({ refusal, frame }: Outcome, file: string) {
  expect(refusal).toContain(`${file}:21:12 uses the outer name`);
  expect(frame).toContain(`${file}:28:12`);
}

test('plain node', async () => {
  const outcome = await inProject('module', (dir) => {
    writeFileSync(join(dir, 'app.js'), program);
    return ['app.js'];
  });
  expect(outcome.refusal).toMatch(/^IsolationError: .* `config`/);
  expectOriginalPositions(outcome, 'app.js');
});

test.each(['module', 'commonjs'])('tsx, which puts its own helper inside functions, in a %s project', async (type) => {
  const outcome = await inProject(type, () => [join(root, 'node_modules/tsx/dist/cli.mjs'), 'app.ts']);
  expect(outcome.refusal).toMatch(/^IsolationError: .* `config`/);
  expectOriginalPositions(outcome, 'app.ts');
});

describe('an esbuild bundle', () => {
  const bundled = (options: BuildOptions) =>
    inProject(options.format === 'cjs' ? 'commonjs' : 'module', async (dir) => {
      const common = {
        bundle: true,
        platform: 'node',
        sourcemap: true,
        external: ['manycore', './helper.cjs'],
      } as const;
      await build({
        ...common,
        external: [...common.external],
        entryPoints: [join(dir, 'app.ts')],
        outfile: join(dir, 'out.js'),
        ...options,
      });
      return ['--enable-source-maps', 'out.js'];
    });

  test.each<BuildOptions>([
    { format: 'esm', minify: true, keepNames: true },
    { format: 'cjs', minify: true },
    { format: 'cjs', target: 'es2016', supported: { 'dynamic-import': false } },
  ])('%o', async (options) => {
    const outcome = await bundled(options);
    expect(outcome.refusal).toMatch(/^IsolationError/);
    expectOriginalPositions(outcome, 'app.ts');
  });
});

test("istanbul's counters do not change the result", async () => {
  const outcome = await inProject('module', (dir) => {
    const path = join(dir, 'app.js');
    writeFileSync(path, createInstrumenter({ esModules: true }).instrumentSync(program, path));
    expect(readFileSync(path, 'utf8')).toMatch(/cov_\w+\(\)\.b\[/);
    return ['app.js'];
  });
  expect(outcome.refusal).toMatch(/uses the outer name `config`,/);
});

test('without the inspector, names are judged by their spelling, with one warning', async () => {
  const { stdout, stderr } = await runProgram(
    `import inspector from 'node:inspector';
    import { Ractor, sleep } from 'manycore';
    inspector.Session = class { constructor() { throw new Error('Inspector is not available'); } };
    const limit = 1;
    console.log(await Ractor.spawn(async () => (await sleep(1), Math.abs((await import('./n.mjs')).default))).value());
    try { Ractor.spawn(() => limit) } catch (error) { console.log(error.message) }`,
    { files: { 'n.mjs': 'export default -3;' } },
  );
  expect(stdout).toMatch(/^3\n.*main\.mjs:6.*`limit`/);
  expect(stderr).toMatch(/^manycore: node:inspector is not available.*\n$/);
});

test('under the loader, a body that is not lifted may spawn and import', async () => {
  const result = await runProgram(
    `import { Ractor } from 'manycore';
    const spawning = [() => Ractor.spawn(() => 5).value()];
    const nested = Ractor.spawn(() => Ractor.spawn([async () => (await import('./n.mjs')).default][0]).value());
    console.log(JSON.stringify([await Ractor.spawn(spawning[0]).value(), await nested.value()]));`,
    { files: { 'n.mjs': 'export default 3;' }, flags: ['--import', 'manycore/register'] },
  );
  expect(jsonOf(result)).toEqual([5, 3]);
});
