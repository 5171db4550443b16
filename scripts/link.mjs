// The second half of the build. Node takes five times as long over hundreds of modules as over one, so this joins what
// tsc has put in build/ into a few CommonJS files, which `require` and `import` then share.
//
//   dist/linked/NAME.cjs   a unit. It exports a function that gives the exports of any of its modules
//   dist/NAME.cjs          the way in to a unit from outside: see `door`
//   dist/PATH.js           for each linked module, an ES module of re-exports; for a public one, PATH.cjs too
//
// A module whose source has a comment that starts with `@lazy` is evaluated at the first call of one of its functions,
// together with the modules that only it reaches: see `deferLazyParts`.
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
  core: ['ractor/manycore.js', ...files.filter((file) => /^(runtime|ractor)\/internal\b(?!\/wire)/.test(file))],
  io: ['io/index.js'],
  worker: [WORKER],
  native: ['runtime/native-worker.js'],
  testing: ['runtime/testing/index.js'],
  comlink: ['ractor/comlink.js'],
  nats: ['nats/index.js', 'runtime/internal/wire.js'],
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
  /** The names that it takes from each module of the package. */
  const imports = new Map();
  modules.set(file, { unit, names, imports });
  const { staticImports, staticExports } = parseSync(file, read(file)).module;
  const follow = (request, entries) => {
    const source = request && resolve(request.value, file);
    if (!source) return [];
    const theirs = visit(source, unit);
    const taken = entries.flatMap(({ importName }) => importName.name ?? [...theirs]);
    imports.set(source, [...(imports.get(source) ?? []), ...taken]);
    return theirs;
  };
  for (const { moduleRequest, entries } of staticImports) follow(moduleRequest, entries);
  for (const entry of staticExports.flatMap(({ entries }) => entries)) {
    const { exportName, moduleRequest } = entry;
    const theirs = follow(moduleRequest, [entry]);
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
    cwd: root,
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
  const localOf = (file, name) => locals.get(`_${members.indexOf(file)}_${name}`);
  const linked = deferLazyParts((body + code.slice(end)).replaceAll('$require(', 'require('), members, roots, localOf);
  const casesFor = (some) =>
    some.map((file) => {
      const fields = [...modules.get(file).names].map((name) => [name, linked.valueOf(localOf(file, name))]);
      return `\tcase '${file}': return { ${fields.map((pair) => [...new Set(pair)].join(': ')).join(', ')} };\n`;
    });
  // V8 compiles a function as a whole, so the modules that no thread asks for as it starts have another.
  const first = members.filter((file) => entryPoints.includes(file) || modules.get(WORKER).imports.has(file));
  const others = members.filter((file) => !first.includes(file));
  const table =
    `function $others(file) { switch (file) {\n${casesFor(others).join('')}} }\n` +
    `module.exports = (file) => { switch (file) {\n${casesFor(first).join('')}\tdefault: return $others(file);\n} };\n`;
  // One character beyond ASCII would double the memory that the text takes.
  return `'use strict';\n${META}\n${linked.code}\n${table}`.replaceAll(
    /[\u0080-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

const isLazy = (file) => {
  const source = join(root, 'packages', file.replace('/', '/src/').replace(/js$/, 'ts'));
  return /^\/\/ @lazy\b/m.test(readFileSync(source, 'utf8'));
};

/** For each module that is evaluated on demand, the lazy module that it goes with. What two of them reach is not. */
function lazyOwners(members, roots) {
  const lazy = members.filter(isLazy);
  const reach = (starts) => {
    const reached = new Set(starts);
    for (const file of reached) {
      for (const next of modules.get(file).imports.keys()) if (!lazy.includes(next)) reached.add(next);
    }
    return reached;
  };
  const eager = reach(roots);
  const reaches = lazy.map((file) => reach([file]));
  return new Map(
    members.flatMap((file) => {
      const owners = lazy.filter((_, index) => reaches[index].has(file));
      return owners.length === 1 && !eager.has(file) ? [[file, owners[0]]] : [];
    }),
  );
}

/**
 * Moves the code of each lazy part into a function, of which V8 keeps only the text until it is called. The rest of the
 * unit gets functions that pass their calls on. `valueOf` gives the expression for a top-level name.
 */
function deferLazyParts(code, members, roots, localOf) {
  const owners = lazyOwners(members, roots);
  const parts = new Map([...owners.values()].map((owner) => [owner, '']));
  const values = new Map();
  let eager = '';
  // rolldown heads each module's code with its path.
  for (const piece of code.split(/^(?=\/\/ \S*build\/\S+\.js$)/m)) {
    const owner = owners.get(/^\/\/ \S*build\/(\S+)/.exec(piece)?.[1]);
    if (owner) parts.set(owner, parts.get(owner) + piece);
    else eager += piece;
  }
  let deferred = '';
  for (const [owner, text] of parts) {
    const part = `$${owner.replaceAll(/\W/g, '_')}`;
    const declared = parseSync('part.js', text).program.body;
    const inside = members.filter((file) => owners.get(file) === owner);
    const own = new Set(declared.flatMap((node) => node.declarations ?? node).map(({ id }) => id?.name));
    const exported = new Set(inside.flatMap((file) => [...modules.get(file).names].map((name) => localOf(file, name))));
    const locals = [...exported].filter((local) => own.has(local));
    deferred += `var ${part};\nfunction ${part}_load() {\n${text}return ${part} = { ${locals.join(', ')} };\n}\n`;
    for (const local of locals) values.set(local, `(${part} ?? ${part}_load()).${local}`);
    const outside = members.filter((file) => !inside.includes(file));
    for (const name of new Set(outside.flatMap((file) => modules.get(file).imports.get(owner) ?? []))) {
      const local = localOf(owner, name);
      if (!declared.some(({ type, id }) => type === 'FunctionDeclaration' && id.name === local))
        throw new Error(`${owner} is @lazy, so other modules may take only its own function declarations, not ${name}`);
      deferred += `function ${local}(...args) { return (0, ${values.get(local)})(...args); }\n`;
      values.delete(local);
    }
  }
  return { code: eager + deferred, valueOf: (local) => values.get(local) ?? local };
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
  else if (modules.has(file)) exports = `require('../${modules.get(file).unit}.cjs')('${file}')`;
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
else {
  // Not assigned directly, or an import would have Node scan the whole unit for names.
  const unit = ${unit === 'core' ? cached : ''}require(${linked});
  module.exports = unit;
}
`;
}

function reexports(file) {
  const { unit, names } = modules.get(file);
  const from = relative(file, `${unit}.cjs`);
  if (entryPoints.includes(file)) {
    const exports = `Object.defineProperty(require('${from}')('${file}'), '__esModule', { value: true })`;
    write(file.replace(/js$/, 'cjs'), `'use strict';\nmodule.exports = ${exports};\n`);
  }
  return `import $unit from '${from}';\nexport const { ${[...names].join(', ')} } = $unit('${file}');\n`;
}

const units = Object.entries(UNITS).map(([unit, all]) => [unit, all.filter((file) => files.includes(file))]);
for (const [unit, roots] of units) for (const file of roots) visit(file, unit);
for (const [unit, roots] of units) {
  if (roots.length === 0) continue;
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
