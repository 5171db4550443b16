import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { dirname, join, relative, resolve } from 'node:path';
import { parseSync } from 'oxc-parser';
import { expect, test } from 'vitest';
import { root, runProgram } from '../support/program.js';

const read = (...path) => readFileSync(join(root, ...path), 'utf8');
const filesIn = (folder, pattern) =>
  readdirSync(join(root, folder), { recursive: true })
    .filter((file) => pattern.test(file))
    .map((file) => join(folder, file));

const sourcesOf = (name) => filesIn(`packages/${name}/src`, /\.c?ts$/);

const MAY_USE = {
  runtime: [],
  ractor: ['runtime'],
  io: ['runtime'],
  inspect: ['runtime', 'ractor'],
  nats: ['runtime', 'ractor'],
  loader: ['runtime'],
  cli: ['runtime', 'ractor', 'loader', 'inspect'],
};

function specifiersIn(file) {
  const text = read(file);
  const { staticImports, staticExports, dynamicImports } = parseSync(file, text).module;
  return [
    ...staticImports.map(({ moduleRequest }) => moduleRequest.value),
    ...staticExports.flatMap(({ entries }) => entries.flatMap(({ moduleRequest }) => moduleRequest?.value ?? [])),
    ...dynamicImports.map(({ moduleRequest: { start, end } }) => text.slice(start + 1, end - 1)),
  ];
}

test.each(Object.entries(MAY_USE))('the imports of %s point only to %j', (name, allowed) => {
  const files = sourcesOf(name);
  const wrong = files.flatMap((file) =>
    specifiersIn(file)
      .filter((specifier) => {
        if (specifier.startsWith('.'))
          return !relative(root, resolve(root, dirname(file), specifier)).startsWith(`packages/${name}/`);
        return (
          /^manycore\b/.test(specifier) ||
          (specifier.startsWith('#') && !allowed.includes(specifier.slice(1).split(/[:/]/)[0]))
        );
      })
      .map((specifier) => `${file}: ${specifier}`),
  );
  expect(files.length).toBeGreaterThan(0);
  expect(wrong).toEqual([]);
});

/** The folder of src/ that a file is in. A file at the top stands for itself. */
const layerOf = (name, file) =>
  relative(`packages/${name}/src`, file)
    .split('/')[0]
    .replace(/\.c?[jt]s$/, '');

function layersOf(name) {
  const uses = new Map();
  for (const file of sourcesOf(name)) {
    const layer = layerOf(name, file);
    // The native thread's entry is started by a path, and only leads back to the top.
    if (file.endsWith('native-main.cts')) continue;
    const others = specifiersIn(file)
      .filter((specifier) => specifier.startsWith('.'))
      .map((specifier) => layerOf(name, join(dirname(file), specifier)))
      .filter((other) => other !== layer);
    uses.set(layer, new Set([...(uses.get(layer) ?? []), ...others]));
  }
  return uses;
}

function circleIn(uses, path) {
  for (const next of uses.get(path.at(-1)) ?? []) {
    const circle = path.includes(next) ? [...path.slice(path.indexOf(next)), next] : circleIn(uses, [...path, next]);
    if (circle !== undefined) return circle;
  }
  uses.delete(path.at(-1));
}

test.each(Object.keys(MAY_USE))('the folders of %s make no circle, not even by types', (name) => {
  const uses = layersOf(name);
  expect(uses.size).toBeGreaterThan(1);
  for (const layer of Array.from(uses.keys())) expect(circleIn(uses, [layer])?.join(' > ')).toBeUndefined();
});

test('a package reaches another only by its public module or a named list', () => {
  const allowed = /^#(runtime:\w+|ractor|inspect|loader|loader\/register|\w+\/index)$/;
  const files = Object.keys(MAY_USE).flatMap(sourcesOf);
  const reaching = files.flatMap((file) => specifiersIn(file).filter((specifier) => specifier.startsWith('#')));
  expect(reaching.filter((specifier) => !allowed.test(specifier))).toEqual([]);
  const lists = files.filter((file) => /src\/internal\b/.test(file));
  expect(lists.length).toBeGreaterThan(0);
  expect(lists.filter((file) => /^export \* from/m.test(read(file)))).toEqual([]);
});

test('nothing is imported for its effect', () => {
  const hasBareImport = (file) =>
    parseSync(file, read(file)).module.staticImports.some(({ entries }) => entries.length === 0);
  expect(Object.keys(MAY_USE).flatMap(sourcesOf).filter(hasBareImport)).toEqual([]);
});

test('the exports are exactly those in the API reference', async () => {
  const documented = {};
  for (const section of read('docs/api.md').split(/^## /m).slice(1)) {
    const firstColumn = section.match(/^\| `.*?` \|/gm) ?? [];
    documented[/`(.*)`/.exec(section)[1]] = firstColumn.flatMap((cell) => cell.match(/\w+/g)).sort();
  }
  documented.manycore = [...documented['manycore/runtime'], ...documented['manycore/ractor']].sort();

  const exported = {};
  for (const subpath of Object.keys(JSON.parse(read('package.json')).exports)) {
    if (subpath === './package.json') continue;
    const name = `manycore${subpath.slice(1)}`;
    const list = `console.log(JSON.stringify(Object.keys(await import('${name}')).sort()))`;
    exported[name] = JSON.parse((await runProgram(list)).stdout);
  }
  expect(exported).toEqual(documented);
});

test('every link between the docs leads somewhere', () => {
  const anchorsOf = (file) =>
    (readFileSync(file, 'utf8').match(/^#+ .*/gm) ?? []).map((heading) =>
      heading
        .replace(/^#+ /, '')
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const broken = ['README.md', 'CONTRIBUTING.md', 'bench/README.md', ...filesIn('docs', /\.md$/)].flatMap((page) =>
    [
      ...read(page)
        .replace(/```.*?```/gs, '')
        .matchAll(/\]\((?!https?:)([^)#]*)(?:#([^)]*))?\)/g),
    ]
      .filter(([, path, anchor]) => {
        const target = path === '' ? join(root, page) : resolve(root, dirname(page), path);
        return !existsSync(target) || (anchor !== undefined && !anchorsOf(target).includes(anchor));
      })
      .map(([link]) => `${page}: ${link}`),
  );
  expect(broken).toEqual([]);
});
