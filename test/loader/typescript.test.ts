// tsconfig.json, and what tsc writes.
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { root, runCommand, runNode, withFiles } from '../support/program.js';
import { resultOf, runRegistered } from './support.js';

const DECORATORS = `export const doubled = (_: object, __: string, method: PropertyDescriptor) => {
    const { value } = method;
    method.value = function (...args: unknown[]) { return 2 * value.apply(this, args); };
  };
  export const tagged = (tag: string) => (Class: any) => class extends Class { tag() { return tag; } } as any;`;

test('paths and experimentalDecorators hold in every thread, for import and require', async () => {
  const finished = await runRegistered({
    'src/main.ts': `import { entry, Pool, Ractor } from 'manycore';
      import { doubled, tagged } from '@/decorators';
      import required from './required.cjs';
      import { one } from 'one';
      const TAG = 'outer';
      const positions: number[] = [];
      class Plain { method(_: number, @((_t, _k, position) => void positions.push(position)) __: number) {} }
      @tagged(TAG) export class Service { @doubled size() { return one; } }
      await using served = await Ractor.serve(Service);
      const task = new Pool(entry(new URL('./task.ts', import.meta.url)));
      console.log(JSON.stringify([positions, required, new Service().size(), await served.size(), await served.tag(), await task.run()]));`,
    'src/task.ts': `import { one } from '@/lib/one.js'; export default () => one + 2;`,
    'src/required.cts': `module.exports = require('@/lib/five');`,
    'src/decorators.ts': DECORATORS,
    'src/lib/one.ts': 'export const one = 1;',
    'src/lib/five.ts': 'module.exports = 5;',
    'tsconfig.json': `{ "extends": "./base.json", /* a comment */ }`,
    'base.json': JSON.stringify({
      compilerOptions: {
        experimentalDecorators: true,
        paths: { '@/*': ['./none/*', './src/*'], one: ['./src/lib/one.ts'] },
      },
    }),
  });
  expect(resultOf(finished)).toEqual([[1], 5, 2, 2, 'outer', 3]);
});

test('a change to tsconfig.json is not hidden by the cache, and a broken one is only reported', async () => {
  const main = `import 'zod';
    const seen: string[] = [];
    Reflect.metadata = (key, value) => () => void seen.push(value.name);
    const field = () => {};
    class A { @field size: number; }
    console.log(JSON.stringify([seen, Object.keys(new A())]));`;
  await withFiles({ 'main.ts': main, 'plain.ts': `import 'zod'; console.log(1);` }, async (cwd) => {
    const run = (config: object, file = 'main.ts') => {
      writeFileSync(join(cwd, 'tsconfig.json'), JSON.stringify(config));
      return runNode(['--import', 'manycore/register', file], { cwd });
    };
    const compilerOptions = { experimentalDecorators: true };
    expect(resultOf(await run({ compilerOptions }))).toEqual([[], ['size']]);
    Object.assign(compilerOptions, { emitDecoratorMetadata: true, target: 'es2020' });
    expect(resultOf(await run({ compilerOptions }))).toEqual([['Number'], []]);
    expect(await run({ extends: './absent.json' }, 'plain.ts')).toMatchObject({
      stdout: '1\n',
      stderr: expect.stringMatching(/ignores .*tsconfig\.json.*absent/),
    });
  });
});

test.each(['es2016', 'es2022'])("tsc's CommonJS output for %s is lifted", async (target) => {
  const files = {
    'main.ts': `import * as path from 'node:path';
      import dayjs from 'dayjs';
      import { blocking, perWorker, Pool, Ractor } from 'manycore';
      import { doubled, tagged } from './decorators';
      export enum Colour { Red, Green }
      export const SIZES = { small: 1 };
      export const twice = (n: number) => n * 2;
      export const cache = perWorker(() => new Map([[1, 2]]));
      export let changing = 1;
      changing++;
      export function size() { return twice(SIZES.small) + Colour.Green + cache.size; }
      @tagged('tag') export class Counter { #n = 1; @doubled next() { return this.#step(); } #step() { return ++this.#n; } }
      async function main() {
        const counter: any = await Ractor.serve(Counter);
        let refusal;
        try { new Pool(() => changing); } catch (error) { refusal = /"(.*)"/.exec(String(error))![1]; }
        console.log(JSON.stringify([
          await new Pool(async () => (await import('node:os')).EOL.length).run(),
          await blocking(() => [path.basename('/a/b'), dayjs('2020-05-05').year(), size()]),
          await new Pool(twice).run(4),
          [await counter.next(), await counter.tag()],
          refusal,
        ]));
      }
      main();`,
    'decorators.ts': DECORATORS,
    'package.json': '{ "type": "commonjs" }',
    'tsconfig.json': JSON.stringify({
      compilerOptions: {
        target,
        module: 'commonjs',
        noCheck: true,
        noResolve: true,
        types: [],
        experimentalDecorators: true,
      },
    }),
  };
  const finished = await withFiles(files, async (cwd) => {
    expect(await runCommand(join(root, 'node_modules/.bin/tsc'), [], { cwd })).toMatchObject({ stdout: '' });
    mkdirSync(join(cwd, 'node_modules'));
    symlinkSync(root, join(cwd, 'node_modules/manycore'));
    return runNode(['--import', 'manycore/register', 'main.js'], { cwd });
  });
  expect(resultOf(finished)).toEqual([1, ['b', 2020, 4], 8, [4, 'tag'], 'exports.changing']);
});
