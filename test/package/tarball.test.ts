import { readdirSync, readFileSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { subset } from 'semver';
import { expect, test } from 'vitest';
import { root, runNode } from '../support/program.js';
import { tarball, withInstalled } from './installed.js';

const unpacked = () => join(dirname(tarball()), 'package');
const contents = () => readdirSync(unpacked(), { recursive: true }).map((file) => join(unpacked(), file));
const runInstalled = (files, ...args) => withInstalled(files, (cwd) => runNode(args, { cwd }));

test('it takes under 2.5 MB in blocks of 4 KB', () => {
  const blocks = contents().reduce((sum, path) => sum + Math.ceil(statSync(path).size / 4096), 0);
  expect(blocks * 4096).toBeLessThan(2.5 * 2 ** 20);
});

test('no file names a source map, since it has none', () => {
  const code = contents().filter((path) => /\.[cm]?[jt]s$/.test(path));
  expect(code.filter((path) => /^\/\/# sourceMappingURL=\S+\.map$/m.test(readFileSync(path, 'utf8')))).toEqual([]);
});

test('require and import give the same values, for every entry point', async () => {
  const main = `const assert = require('node:assert');
    const names = Object.keys(require('manycore/package.json').exports).filter((path) => !/json|register/.test(path));
    (async () => {
      for (const name of names.map((path) => 'manycore' + path.slice(1))) {
        const [required, imported] = [require(name), await import(name)];
        for (const key of Object.keys(imported)) assert.strictEqual(required[key], imported[key]);
      }
      const port = new (await import('manycore')).Port();
      require('manycore').Ractor.spawn((out) => out.send(42), port);
      console.log(await port.receive());
    })();`;
  expect(await runInstalled({ 'main.cjs': main }, 'main.cjs')).toMatchObject({ stdout: '42\n', stderr: '' });
});

test('pools, blocking(), I/O, the inspection tools and the loader have all their files', async () => {
  const main = `import { blocking, Pool } from 'manycore';
    import { stats, dump } from 'manycore/inspect';
    import { IO } from 'manycore/io';
    import { simulate } from 'manycore/testing';
    const double = (n: number) => n * 2;
    console.log(await new Pool((n: number) => double(n)).run(21), await blocking(() => 1));
    console.log(typeof IO.pipe, typeof simulate, typeof stats(), typeof dump);`;
  const command = ['node_modules/manycore/dist/cli/main.js', 'run', '--trace', 'trace.json', 'main.ts'];
  await withInstalled({ 'main.ts': main }, async (cwd) => {
    expect(await runNode(command, { cwd })).toMatchObject({
      code: 0,
      stdout: '42 1\nfunction function object function\n',
    });
    expect(await runNode([command[0], 'report', 'trace.json', '--output', 'page.html'], { cwd })).toMatchObject({
      code: 0,
    });
    expect(readFileSync(join(cwd, 'page.html'), 'utf8')).toContain('viewer/timeline.js');
  });
});

test('engines allows no Node that a dependency refuses', () => {
  const { packages } = JSON.parse(readFileSync(join(root, 'package-lock.json'), 'utf8'));
  const ours = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).engines.node;
  // The optional ones are binaries for each platform, and the bundlers that unplugin can work with.
  const needed = Object.entries(packages).filter(
    ([path, { dev, devOptional, optional }]) => path && !dev && !devOptional && !optional,
  );
  const ranges = needed.flatMap(([, { engines }]) => engines?.node ?? []);
  expect(ranges.length).toBeGreaterThan(0);
  expect(ranges.filter((range) => !subset(ours, range))).toEqual([]);
});
