// The second half of the build. Every worker loads the runtime, ractor and io packages, and Node takes five times as long
// over their two hundred modules as over one. So this joins what tsc has put in build/ into dist/core.js, and leaves a
// module of re-exports at each one's path in dist/. What the core does not reach is copied there as it is.
// Being one module also means that any thread can unpack any kind of handle at once, without loading anything.
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const build = join(root, 'build');
const dist = join(root, 'dist');

const DECLARATION_MAP = /\.d\.(c?)ts\.map$/;
const CORE = '\0core';

// tsc leaves the output of a source that has been moved or deleted.
for (const map of readdirSync(dist, { recursive: true }).filter((file) => DECLARATION_MAP.test(file))) {
  const [source] = JSON.parse(readFileSync(join(dist, map), 'utf8')).sources;
  if (existsSync(join(dist, dirname(map), source))) continue;
  for (const ending of ['.$1js', '.$1js.map', '.d.$1ts', '$&']) {
    for (const folder of [build, dist]) rmSync(join(folder, map.replace(DECLARATION_MAP, ending)), { force: true });
  }
}

const files = readdirSync(build, { recursive: true })
  .map((file) => file.replaceAll(sep, '/'))
  .filter((file) => /\.c?js$/.test(file));
const ROOTS = [
  'ractor/manycore.js',
  'io/index.js',
  ...files.filter((file) => /^(runtime|ractor)\/internal\b/.test(file)),
];
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const inputs = [fileURLToPath(import.meta.url), ...files.map((file) => join(build, file))];
if (inputs.every((input) => modified(input) < modified(join(dist, 'core.js')))) process.exit();

const { parseSync } = await import('oxc-parser');
const { rolldown } = await import('rolldown');
const read = (file) => readFileSync(join(build, file), 'utf8');

/** The file in build/ that a specifier names, or null for anything outside it. */
function resolve(specifier, importer) {
  if (specifier.startsWith('.')) return posix.join(posix.dirname(importer), specifier);
  if (specifier.startsWith('#runtime:')) return `runtime/internal/${specifier.split(':')[1]}.js`;
  const [, name, path = '/internal'] = /^#(runtime|ractor)(\/.*)?$/.exec(specifier) ?? [];
  return name ? `${name}${path}.js` : null;
}

/** The modules that the roots reach, each with the names that it exports. */
const modules = new Map();

function visit(file) {
  if (modules.has(file)) return modules.get(file);
  const names = new Set();
  modules.set(file, names);
  for (const statement of parseSync(file, read(file)).program.body) {
    const source = statement.source && resolve(statement.source.value, file);
    const theirs = source ? visit(source) : [];
    if (statement.type === 'ExportAllDeclaration' && !statement.exported) for (const name of theirs) names.add(name);
  }
  for (const { entries } of parseSync(file, read(file)).module.staticExports) {
    for (const { exportName } of entries) if (exportName.name) names.add(exportName.name);
  }
  return names;
}
ROOTS.forEach(visit);

const aliases = (file, format) => {
  const prefix = file.replace(/\.js$/, '').replace(/\W/g, '_');
  return [...modules.get(file)].map((name) => format(name, `${prefix}$${name}`)).join(', ');
};

const inBuild = (id) => id.slice(build.length + 1).replaceAll(sep, '/');
const linker = {
  name: 'link',
  resolveId(specifier, importer) {
    if (specifier === CORE) return CORE;
    const from = importer === CORE ? '.' : inBuild(importer);
    const file = resolve(specifier, from);
    // An entry point that imports itself wants the very namespace that users get.
    if (file === from) return { id: `./${file}`, external: true };
    return modules.has(file) ? join(build, file) : { id: file ? `./${file}` : specifier, external: true };
  },
  load(id) {
    if (id === CORE) {
      // The roots come first, so that the modules run in the order in which they would have loaded.
      const exported = [...modules.keys()].map(
        (file) => `export { ${aliases(file, (name, alias) => `${name} as ${alias}`)} } from './${file}';`,
      );
      return [...ROOTS.map((file) => `import './${file}';`), ...exported].join('\n');
    }
    const file = inBuild(id);
    // Each module keeps its own URL. The pattern skips the words where they stand in a message.
    const code = read(file).replace(/(["'`])(?:\\.|(?!\1).)*\1|import\.meta\.url/g, (match, quote) =>
      quote ? match : `import.meta.url?.replace(/core\\.js$/, '${file}')`,
    );
    const map = JSON.parse(read(`${file}.map`));
    return { code, map: { ...map, sources: map.sources.map((source) => join(dirname(id), source)) } };
  },
};

function write(file, text) {
  mkdirSync(dirname(join(dist, file)), { recursive: true });
  writeFileSync(join(dist, file), text);
}

for (const file of files) {
  if (modules.has(file)) {
    const core = '../'.repeat(file.split('/').length - 1) + 'core.js';
    write(file, `export { ${aliases(file, (name, alias) => `${alias} as ${name}`)} } from '${core}';\n`);
  } else {
    for (const copied of [file, `${file}.map`]) cpSync(join(build, copied), join(dist, copied));
  }
}

const bundle = await rolldown({
  input: CORE,
  platform: 'node',
  plugins: [linker],
  makeAbsoluteExternalsRelative: false,
  treeshake: false,
  // Until V8 has compiled a function, reading a named constant costs as much as reading a field.
  optimization: { inlineConst: { mode: 'all', pass: 4 } },
});
const options = {
  file: join(dist, 'core.js'),
  sourcemap: true,
  sourcemapExcludeSources: true,
  comments: false,
  // Each use of a `const` from another function is checked for having been initialised. V8 folds a `var` just as well.
  topLevelVar: true,
};
const [chunk] = (await bundle.generate(options)).output;
write('core.js.map', chunk.map.toString());
write('core.js', insideFunction(chunk.code));

/**
 * V8 treats a function's bindings as constants, but loads and checks a module's exports at every use. Only the import
 * and export lines change, so the source map holds.
 */
function insideFunction(code) {
  const { program, module } = parseSync('core.js', code);
  const { end: afterImports } = module.staticImports.at(-1);
  const { start, end, specifiers } = program.body.at(-1);
  const names = (side) => specifiers.map((specifier) => specifier[side].name).join(', ');
  return (
    `${code.slice(0, afterImports)} const core = (function () {${code.slice(afterImports, start)}` +
    `return [${names('local')}]; })(); export const [${names('exported')}] = core;${code.slice(end)}`
  );
}
