// What is missing from an installation or a bundle, and the ways to supply it.
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { install, withInstalled } from '../package/installed.js';
import { root, runNode } from '../support/program.js';

type Library = 'inlined' | 'inlined without the plugin' | 'external';

/** Runs a module's `main`, and prints its result or its error's message. */
const printing = (source: string) => `${source}
  Promise.resolve().then(main).then(console.log, (error) => console.log(error.message, error.cause?.message));`;

async function outputOf(cwd: string, file = 'main.mjs') {
  const { stdout, stderr } = await runNode([file], { cwd });
  return (stdout + stderr).trim();
}

/** Calls `use` with a function that bundles a project's file, and a folder for the bundle that is outside the project. */
function withBundler(
  files: Record<string, string>,
  use: (bundle: (library: Library, file?: string) => Promise<void>, out: string) => Promise<void>,
) {
  const build = `import { build } from 'esbuild';
    import manycore from 'manycore/plugin';
    const [library, file, outdir] = process.argv.slice(2);
    await build({
      entryPoints: [file], outdir, outExtension: { '.js': '.mjs' }, bundle: true, format: 'esm', platform: 'node', logLevel: 'error',
      external: library === 'external' ? ['manycore'] : [],
      plugins: library.endsWith('plugin') ? [] : [manycore.esbuild()],
    });`;
  const inProject = async (cwd: string) => {
    const out = `${cwd}-out`;
    const bundle = async (library: Library, file = 'main.mjs') =>
      expect(await runNode(['build.mjs', library, file, out], { cwd })).toMatchObject({ code: 0, stderr: '' });
    await use(bundle, out).finally(() => fs.rmSync(out, { recursive: true, force: true }));
  };
  return withInstalled({ ...files, 'build.mjs': build }, inProject, ['esbuild']);
}

function reinstall(folder: string) {
  fs.rmSync(join(folder, 'node_modules'), { recursive: true });
  install(folder);
}

const SPAWN = printing(`import { Ractor } from 'manycore'; const main = () => Ractor.spawn(() => 'ran').value();`);
const PIPE = printing(`import { IO } from 'manycore/io'; const main = () => IO.pipe().length;`);

test('a bundle without a worker file gets the plugin, or keeps manycore external', () =>
  withBundler({ 'main.mjs': SPAWN }, async (bundle, out) => {
    await bundle('inlined without the plugin');
    expect(await outputOf(out)).toMatch(/Add manycore\/plugin to the build, or mark 'manycore' as external/);
    await bundle('inlined');
    expect(await outputOf(out)).toBe('ran');
    await bundle('external');
    install(out);
    expect(await outputOf(out)).toBe('ran');
  }));

test('koffi is installed with its binary, in the version that is named', () =>
  withInstalled({ 'main.mjs': PIPE }, async (cwd) => {
    // A copy, as `npm install --omit=optional` leaves it.
    const koffi = join(cwd, 'node_modules/koffi');
    fs.rmSync(koffi);
    fs.cpSync(join(root, 'node_modules/koffi'), koffi, { recursive: true });
    expect(await outputOf(cwd)).toContain('Install with optional dependencies');
    fs.symlinkSync(join(root, 'node_modules/@koromix'), join(cwd, 'node_modules/@koromix'));
    expect(await outputOf(cwd)).toBe('2');

    fs.rmSync(koffi, { recursive: true });
    fs.mkdirSync(koffi);
    const real = JSON.stringify(join(root, 'node_modules/koffi'));
    fs.writeFileSync(join(koffi, 'index.js'), `module.exports = { ...require(${real}), node: {}, version: '9.0.0' };`);
    const waits = `import { IO } from 'manycore/io';
      const main = () => { const [reader, writer] = IO.pipe(); setTimeout(() => writer.write('ran\\n')); return reader.gets(); };`;
    fs.writeFileSync(join(cwd, 'main.mjs'), printing(waits));
    expect(await outputOf(cwd)).toContain("koffi 9.0.0: install the version that manycore's package.json names");
    reinstall(cwd);
    expect(await outputOf(cwd)).toBe('ran');
  }));

test('a bundle that cannot load koffi keeps manycore external', () =>
  withBundler({ 'main.mjs': PIPE }, async (bundle, out) => {
    await bundle('inlined');
    expect(await outputOf(out)).toContain('keep manycore external when bundling');
    await bundle('external');
    install(out);
    expect(await outputOf(out)).toBe('2');
  }));

test('without acorn, a body goes in a module, or manycore is installed again', () => {
  const body = `async () => { for (const word of ['ran']) return await word; }`;
  const spawning = (what: string) =>
    printing(`import { entry, Ractor } from 'manycore'; const main = () => Ractor.spawn(${what}).value();`);
  const files = {
    'main.mjs': spawning(body),
    'by-entry.mjs': spawning(`entry(new URL('body.mjs', import.meta.url))`),
    'body.mjs': `export default ${body};`,
  };
  return withInstalled(files, async (cwd) => {
    fs.rmSync(join(cwd, 'node_modules/acorn'));
    expect(await outputOf(cwd)).toMatch(/acorn.*reinstall manycore.*use entry\(\)/);
    expect(await outputOf(cwd, 'by-entry.mjs')).toBe('ran');
    reinstall(cwd);
    expect(await outputOf(cwd)).toBe('ran');
  });
});

test('a TypeScript module beside a bundle is built, or manycore is kept external', () => {
  const spawning = (file: string) =>
    printing(`import { entry, Ractor } from 'manycore';
      const main = () => Ractor.spawn(entry(new URL('${file}', import.meta.url))).value();`);
  const typed = `enum Word { Ran = 'ran' } export default (): Word => Word.Ran;`;
  const files = { 'main.mjs': spawning('typed.ts'), 'built.mjs': spawning('typed.mjs'), 'typed.ts': typed };
  return withBundler(files, async (bundle, out) => {
    await bundle('inlined');
    fs.writeFileSync(join(out, 'typed.ts'), typed);
    expect(await outputOf(out)).toContain("Build that module to JavaScript, or mark 'manycore' as external");
    await Promise.all([bundle('inlined', 'typed.ts'), bundle('inlined', 'built.mjs')]);
    expect(await outputOf(out, 'built.mjs')).toBe('ran');
    await bundle('external');
    install(out);
    expect(await outputOf(out)).toBe('ran');
  });
});

test('a carried module that loads asynchronously is imported instead of required', () => {
  const spawning = (file: string) =>
    printing(`import { Ractor } from 'manycore'; import { word } from './${file}';
      const main = () => Ractor.spawn(() => word()).value();`);
  const files = {
    'main.mjs': spawning('requires.cjs'),
    'mended.mjs': spawning('imports.cjs'),
    'requires.cjs': `exports.word = () => require('./late.mjs').word;`,
    'imports.cjs': `exports.word = async () => (await import('./late.mjs')).word;`,
    // A bundler itself refuses to require a module with a top-level await, but it does not see into an external one.
    'late.mjs': `import { sleep } from 'manycore'; export const word = sleep && 'ran';`,
  };
  return withBundler(files, async (bundle, out) => {
    await Promise.all([bundle('external'), bundle('external', 'mended.mjs')]);
    install(out);
    expect(await outputOf(out)).toContain('cannot require() it in a worker: use import()');
    expect(await outputOf(out, 'mended.mjs')).toBe('ran');
  });
});

test('two copies exchange plain data, or are made one', () => {
  const files = {
    'main.mjs': `import { Ractor } from 'manycore';
      import { port } from 'dependency';
      try {
        Ractor.spawn((given) => given.send('by handle'), port);
      } catch (error) {
        console.log(error.message);
        port.send(await Ractor.spawn(() => 'as data').value());
      }
      console.log(await port.receive());`,
    'node_modules/dependency/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/dependency/index.js': `import { Port } from 'manycore'; export const port = new Port();`,
  };
  return withInstalled(files, async (cwd) => {
    const dependency = join(cwd, 'node_modules/dependency');
    install(dependency);
    expect(await outputOf(cwd)).toMatch(/pass plain data between them, or make them one.*\nas data$/);
    fs.rmSync(join(dependency, 'node_modules'), { recursive: true });
    expect(await outputOf(cwd)).toBe('by handle');
  });
});
