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

const MAY_USE = {
  runtime: [],
  ractor: ['runtime'],
  io: ['runtime'],
  inspect: ['runtime', 'ractor'],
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
  const files = filesIn(`packages/${name}/src`, /\.c?ts$/);
  const wrong = files.flatMap((file) =>
    specifiersIn(file)
      .filter((specifier) => {
        if (specifier.startsWith('.'))
          return !relative(root, resolve(root, dirname(file), specifier)).startsWith(`packages/${name}/`);
        return (
          /^manycore\b/.test(specifier) ||
          (specifier.startsWith('#') && !allowed.includes(specifier.slice(1).split('/')[0]))
        );
      })
      .map((specifier) => `${file}: ${specifier}`),
  );
  expect(files.length).toBeGreaterThan(0);
  expect(wrong).toEqual([]);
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
