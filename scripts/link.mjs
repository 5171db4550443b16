// The second half of the build. Node takes five times as long over hundreds of modules as over one, so this joins what
// tsc has put in build/ into a few CommonJS files, which `require` and `import` then share.
//
//   dist/linked/NAME.cjs   a unit. For each of its modules it exports a function that gives that module's exports
//   dist/NAME.cjs          the way in to a unit from outside: see `door`
//   dist/PATH.js           for each linked module, an ES module of re-exports; for a public one, PATH.cjs too
//
// What no unit reaches is copied as it is. dist/.npmignore keeps what only the tests need out of the package.
import { hash } from 'node:crypto';
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join, posix, sep } from 'node:path';
import { fileURLToPath } from 'node:url';

const root = fileURLToPath(new URL('..', import.meta.url));
const build = join(root, 'build');
const dist = join(root, 'dist');

const filesIn = (folder, pattern) =>
  readdirSync(folder, { recursive: true })
    .map((file) => file.replaceAll(sep, '/'))
    .filter((file) => pattern.test(file));

// tsc leaves the output of a source that has been moved or deleted.
const DECLARATION_MAP = /\.d\.(c?)ts\.map$/;
for (const map of filesIn(dist, DECLARATION_MAP)) {
  const [source] = JSON.parse(readFileSync(join(dist, map), 'utf8')).sources;
  if (existsSync(join(dist, dirname(map), source))) continue;
  for (const ending of ['.$1js', '.d.$1ts', '$&']) {
    for (const folder of [build, dist]) rmSync(join(folder, map.replace(DECLARATION_MAP, ending)), { force: true });
  }
}

const files = filesIn(build, /\.c?js$/);
const modified = (path) => statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? 0;
const inputs = [
  ...['package.json', 'scripts/link.mjs', 'scripts/link-types.mjs'].map((file) => join(root, file)),
  ...filesIn(dist, /\.tsbuildinfo$/).map((file) => join(dist, file)),
];
if (inputs.every((input) => modified(input) < modified(join(dist, '.npmignore')))) process.exit();

const { parseSync } = await import('oxc-parser');
const { rolldown } = await import('rolldown');
const { linkTypes } = await import('./link-types.mjs');
/** The report's viewer is compiled straight to dist/, and shares a module with the rest. */
const read = (file) => readFileSync(join(files.includes(file) ? build : dist, file), 'utf8');

/** Tells this build from any other: see runtime/src/settings/installed.ts. */
const BUILD = hash('sha1', files.toSorted().map(read).join(''));

const WORKER = 'ractor/worker-main.js';
/** A module belongs to the first unit whose roots reach it. */
const UNITS = {
  core: ['ractor/manycore.js', ...files.filter((file) => /^(runtime|ractor)\/internal\b/.test(file))],
  io: ['io/index.js'],
  worker: [WORKER],
  native: ['runtime/native-worker.js'],
  testing: ['runtime/testing/index.js'],
  comlink: ['ractor/comlink.js'],
  nats: ['nats/index.js'],
  inspect: ['inspect/index.js', 'inspect/internal.js'],
};
const entryPoints = Object.values(JSON.parse(readFileSync(join(root, 'package.json'), 'utf8')).exports)
  .map((target) => target.import?.default.slice('./dist/'.length))
  .filter((file) => files.includes(file));

/** The file in dist/ that a specifier names, or null for another package's. */
function resolve(specifier, importer) {
  if (specifier.startsWith('.')) return posix.join(posix.dirname(importer), specifier);
  if (specifier.startsWith('#runtime:')) return `runtime/internal/${specifier.split(':')[1]}.js`;
  const [, name, path = '/internal'] = /^#(\w+)(\/.*)?$/.exec(specifier) ?? [];
  return name ? `${name}${path}.js` : null;
}

function relative(from, to) {
  const path = posix.relative(posix.dirname(from), to);
  return path.startsWith('.') ? path : `./${path}`;
}

/** The linked modules, each with its unit and the names that it exports. */
const modules = new Map();

function visit(file, unit) {
  if (modules.has(file)) return modules.get(file).names;
  const names = new Set();
  modules.set(file, { unit, names });
  const { staticImports, staticExports } = parseSync(file, read(file)).module;
  const follow = (request) => {
    const source = request && resolve(request.value, file);
    return source ? visit(source, unit) : [];
  };
  for (const { moduleRequest } of staticImports) follow(moduleRequest);
  for (const { exportName, moduleRequest } of staticExports.flatMap(({ entries }) => entries)) {
    const theirs = follow(moduleRequest);
    for (const name of exportName.name ? [exportName.name] : theirs) names.add(name);
  }
  return names;
}

const written = new Set();

function write(file, text) {
  written.add(file);
  mkdirSync(dirname(join(dist, file)), { recursive: true });
  writeFileSync(join(dist, file), text);
}

/** What a unit has in place of `import()` and `import.meta`. In a bundle every module has the bundle's URL. */
const META = `const $builtIn = process.getBuiltinModule;
const $file = typeof __filename === 'string' ? __filename : (process.argv[1] ?? '[bundle]');
const $href = $builtIn('node:url').pathToFileURL($file).href;
const $url = (module) => $href.replace(/linked\\/\\w+\\.cjs$/, module);
const $import = typeof importModule === 'function' ? importModule : (specifier) => import(specifier);
let $resolver;
const $resolve = (specifier) => {
  // Not by require(), whose hooks may turn it into CommonJS, as tsx does.
  if ($resolver === undefined) {
    const path = $builtIn('node:url').fileURLToPath(new URL('resolve.js', $href));
    $resolver = new ($builtIn('node:module'))(path);
    $resolver._compile($builtIn('node:fs').readFileSync(path, 'utf8'), path, 'module');
  }
  return $resolver.exports.resolve(specifier);
};`;

async function link(unit, roots) {
  const ENTRY = '\0entry';
  const members = [...modules.keys()].filter((file) => modules.get(file).unit === unit);
  const exportsOf = (file) => [...modules.get(file).names].map((name) => [name, `_${members.indexOf(file)}_${name}`]);
  const inBuild = (id) => id.slice(build.length + 1).replaceAll(sep, '/');
  const linker = {
    name: 'link',
    resolveId(specifier, importer) {
      if (specifier === ENTRY) return ENTRY;
      const file = resolve(specifier, importer === ENTRY ? '.' : inBuild(importer));
      return members.includes(file) ? join(build, file) : { id: file ? `../${file}` : specifier, external: true };
    },
    load(id) {
      if (id === ENTRY) {
        // The roots come first, so that the modules run in the order in which they would have loaded.
        const lists = members.map(
          (file) => `export { ${exportsOf(file).map((pair) => pair.join(' as '))} } from './${file}';`,
        );
        return [...roots.map((file) => `import './${file}';`), ...lists].join('\n');
      }
      // What is loaded on demand is required in the plain way, which a bundler follows.
      let code = read(inBuild(id))
        .replace("'$BUILD'", `'${BUILD}'`)
        .replace("createRequire(import.meta.url)('acorn')", "$require('acorn')")
        .replace("createRequire(import.meta.url)('#io/index')", "$require('../io.cjs')");
      for (const { start, end } of parseSync(id, code).module.importMetas.toReversed()) {
        code = `${code.slice(0, start)}$meta${code.slice(end)}`;
      }
      for (const { start } of parseSync(id, code).module.dynamicImports.toReversed()) {
        code = `${code.slice(0, start)}$${code.slice(start)}`;
      }
      return code.replaceAll('$meta.url', `$url('${inBuild(id)}')`).replaceAll('$meta.resolve', '$resolve');
    },
  };
  const bundle = await rolldown({
    input: ENTRY,
    platform: 'node',
    plugins: [linker],
    makeAbsoluteExternalsRelative: false,
    treeshake: false,
    // Until V8 has compiled a function, reading a named constant costs as much as reading a field.
    optimization: { inlineConst: { mode: 'all', pass: 4 } },
  });
  // Each use of a `const` from another function is checked for having been initialised. V8 folds a `var` just as well.
  const [{ code }] = (await bundle.generate({ comments: false, topLevelVar: true })).output;
  if (/\$meta\b/.test(code)) throw new Error(`in ${unit}, import.meta has only url and resolve`);

  const locals = new Map();
  let body = '';
  let end = 0;
  for (const statement of parseSync('unit.js', code).program.body) {
    if (!/^(Import|ExportNamed)Declaration$/.test(statement.type)) continue;
    body += code.slice(end, statement.start);
    end = statement.end;
    if (statement.type === 'ImportDeclaration') body += asRequire(statement);
    else for (const { local, exported } of statement.specifiers) locals.set(exported.name, local.name);
  }
  const table = members.map((file) => {
    const fields = exportsOf(file).map(([name, alias]) => [...new Set([name, locals.get(alias)])].join(': '));
    return `\t'${file}': () => ({ ${fields.join(', ')} }),\n`;
  });
  body = (body + code.slice(end)).replaceAll('$require(', 'require(');
  // One character beyond ASCII would double the memory that the text takes.
  return `'use strict';\n${META}\n${body}\nmodule.exports = {\n${table.join('')}};\n`.replaceAll(
    /[\u0080-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Built-ins that few programs need, and of which the units use only functions. */
const LOADED_AT_FIRST_CALL = ['node:v8'];

function asRequire({ source: { value }, specifiers }) {
  if (LOADED_AT_FIRST_CALL.includes(value)) {
    const forward = ({ imported, local }) =>
      `var ${local.name} = (...args) => $builtIn('${value}').${imported.name}(...args);`;
    return specifiers.map(forward).join(' ');
  }
  const file = value.slice('../'.length);
  let exports = `require('${value}')`;
  if (value.startsWith('node:')) exports = `$builtIn('${value}')`;
  else if (modules.has(file)) exports = `require('../${modules.get(file).unit}.cjs')['${file}']()`;
  const whole = specifiers.filter(({ imported }) => !imported).map(({ local }) => `var ${local.name} = ${exports};`);
  const named = specifiers
    .filter(({ imported }) => imported)
    .map(({ imported, local }) => [...new Set([imported.name, local.name])].join(': '));
  return [...whole, ...(named.length > 0 ? [`var { ${named.join(', ')} } = ${exports};`] : [])].join(' ');
}

const CODE_CACHE = 'runtime/settings/code-cache.cjs';

function door(unit, hash) {
  const linked = `'./linked/${unit}.cjs'`;
  const file = `real.getBuiltinModule('node:path').join(__filename, '..', ${linked})`;
  // Written out, since one more file would cost each thread a millisecond.
  const cacheLoader = `((own, exports) => {\n${read(CODE_CACHE).replace('module.exports =', 'own.load =')}\nreturn own.load;\n})({}, {})`;
  const cached = `(isInstalled && ${cacheLoader}(${file}, '${hash}')) || `;
  return `'use strict';
// Jest gives each test file a sandbox with modules of its own. The library must be the one of the process.
const real = process.getBuiltinModule('node:vm').runInThisContext('process');
const isInstalled = typeof __filename === 'string' && /dist.${unit}\\.cjs$/.test(__filename);
if (isInstalled && real !== process) module.exports = real.getBuiltinModule('node:module').createRequire(__filename)(__filename);
else module.exports = ${unit === 'core' ? cached : ''}require(${linked});
`;
}

function reexports(file) {
  const { unit, names } = modules.get(file);
  const from = relative(file, `${unit}.cjs`);
  if (entryPoints.includes(file)) {
    const exports = `Object.defineProperty(require('${from}')['${file}'](), '__esModule', { value: true })`;
    write(file.replace(/js$/, 'cjs'), `'use strict';\nmodule.exports = ${exports};\n`);
  }
  return `import $unit from '${from}';\nexport const { ${[...names].join(', ')} } = $unit['${file}']();\n`;
}

for (const [unit, all] of Object.entries(UNITS)) {
  const roots = all.filter((file) => files.includes(file));
  if (roots.length === 0) continue;
  for (const file of roots) visit(file, unit);
  const code = await link(unit, roots);
  write(`linked/${unit}.cjs`, code);
  if (unit !== 'worker') write(`${unit}.cjs`, door(unit, hash('sha1', code).slice(0, 12)));
}
write('linked/build.txt', BUILD);
write('linked/resolve.js', 'export const resolve = (specifier) => import.meta.resolve(specifier);\n');
for (const file of files) {
  if (file === WORKER) write(file, `import '${relative(file, 'linked/worker.cjs')}';\n`);
  else write(file, modules.has(file) ? reexports(file) : read(file));
}

// The package has the re-exports that are public, that workers load by URL, or that an unlinked module imports.
const unlinked = [
  ...files.filter((file) => !modules.has(file)),
  ...filesIn(dist, /^(loader|cli)\/.*\.c?js$|viewer.*js$/),
];
const shipped = new Set([
  ...[...written].filter((file) => !modules.has(file)),
  ...unlinked,
  ...entryPoints,
  ...files.filter((file) => /provide\w+\(import\.meta\.url/.test(read(file))),
  WORKER,
  ...linkTypes(dist, entryPoints, resolve),
]);
for (const file of unlinked) {
  for (const [, specifier] of readFileSync(join(dist, file), 'utf8').matchAll(/(?:from |import\()'([.#].*?)'/g)) {
    shipped.add(resolve(specifier, file));
  }
}
shipped.delete(CODE_CACHE);
write('.npmignore', ['*', '!*/', ...[...shipped].map((file) => `!/${file}`), ''].join('\n'));
