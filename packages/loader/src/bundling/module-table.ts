// A worker cannot import a module that exists only inside a bundle without running the whole bundle. So the local
// modules that lifted code imports go into the bundle a second time, as text.
import { readFile } from 'node:fs/promises';
import { isBuiltin } from 'node:module';
import { pathToFileURL } from 'node:url';
import type { ModuleTable } from '#runtime:bodies';
import { compileModule, formatOf } from '../compile.js';
import { isInstalled, isLibrary, isTransformable } from '../files.js';
import { parse } from '../transform.js';
import type { Resolver } from './resolvers.js';

export interface Bundler {
  /** False for a development server or test runner, which leaves the files where they are. */
  bundled: boolean;
  resolve: Resolver;
  watch(path: string): void;
  warn(message: string): void;
}

function importsOf(code: string): string[] {
  const { staticImports, staticExports, dynamicImports } = parse(code, 'compiled.js').module;
  const requests = [...staticImports, ...staticExports.flatMap(({ entries }) => entries)];
  const specifiers = [
    ...requests.map(({ moduleRequest }) => moduleRequest?.value),
    ...dynamicImports.map(
      ({ moduleRequest: { start, end } }) => /^(['"`])([^'"`$]*)\1$/.exec(code.slice(start, end))?.[2],
    ),
  ];
  return specifiers.filter((specifier) => specifier !== undefined);
}

/** The JSON of the `ModuleTable` for the file at `root`, whose lifted code imports `specifiers`. */
export async function buildModuleTable(root: string, specifiers: string[], bundler: Bundler): Promise<string> {
  const { bundled } = bundler;
  const modules: ModuleTable['modules'] = {};
  const read = new Set<string>();
  const entryOf = (path: string) => (modules[pathToFileURL(path).href] ??= { imports: {} });

  async function follow(importer: string, imported: string[]): Promise<void> {
    for (const specifier of new Set(imported)) {
      const path =
        isBuiltin(specifier) || isLibrary(specifier) ? undefined : await bundler.resolve(specifier, importer);
      if (path === undefined || isInstalled(path)) continue;
      if (read.has(path) || (await include(path))) entryOf(importer).imports[specifier] = pathToFileURL(path).href;
      else
        bundler.warn(`A body in ${root} imports ${path}, which is no ES module. Workers will look for it at run time.`);
    }
  }

  async function include(path: string): Promise<boolean> {
    const isJson = path.endsWith('.json');
    if (!isJson && !isTransformable(path)) return false;
    const source = await readFile(path, 'utf8');
    const code = isJson ? `export default JSON.parse(${JSON.stringify(source)});` : compileModule(source, path).code;
    if (bundled && formatOf(code, 'compiled.js') === 'commonjs') return false;
    read.add(path);
    bundler.watch(path);
    entryOf(path).code = bundled || isJson ? code : undefined;
    await follow(path, importsOf(code));
    return true;
  }

  await follow(root, specifiers);
  return JSON.stringify({ bundled, modules } satisfies ModuleTable);
}
