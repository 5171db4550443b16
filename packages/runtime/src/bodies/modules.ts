// How a body reaches modules from the thread that runs it.
import { existsSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import type { Namespace } from './library.js';
import { prepareImport, resolvePackage } from './lifted/imports.js';
import { compileModule } from './source-maps.js';

export type Importer = (specifier: string, options?: ImportCallOptions) => Promise<Namespace>;

/** The path of a body's file. One that has no file, such as a data: URL, counts as being in the working directory. */
export function pathOf(parentUrl: string): string {
  return parentUrl.startsWith('file:') ? fileURLToPath(parentUrl) : join(process.cwd(), '[body]');
}

/** `import()` as if it were written in the file at `parentUrl`. */
export function importerFor(parentUrl: string): Importer {
  // Unlike code from node:vm, a CommonJS module gets an import() with no flag and no warning.
  const code = 'module.exports = (specifier, options) => import(specifier, options);';
  const nativeImport = compileModule(code, pathOf(parentUrl)).exports as Importer;
  return async (specifier, options) => nativeImport(prepareImport(String(specifier), parentUrl), options);
}

/** Vite rewrites a specifier to a path from its project's root, which is some folder above the file. */
export function viteImporterFor(parentUrl: string): Importer {
  const importer = importerFor(parentUrl);
  return (specifier, options) => importer(fromVitePath(String(specifier), parentUrl), options);
}

function fromVitePath(specifier: string, parentUrl: string): string {
  if (specifier.startsWith('/@id/')) return specifier.slice('/@id/'.length);
  if (!specifier.startsWith('/')) return specifier;
  const path = specifier.replace(/^\/@fs\//, '/').replace(/\?.*$/, '');
  for (let root = pathOf(parentUrl); root !== dirname(root); root = dirname(root)) {
    if (existsSync(join(root, path))) return pathToFileURL(join(root, path)).href;
  }
  return pathToFileURL(path).href;
}

export function importMetaFor(url: string) {
  const filename = pathOf(url);
  const resolve = (specifier: string) => {
    if (/^(\.\.?(\/|$)|\/)/.test(specifier) || URL.canParse(specifier)) return new URL(specifier, url).href;
    return isBuiltin(specifier) ? `node:${specifier}` : resolvePackage(specifier, pathToFileURL(filename).href);
  };
  return { url, filename, dirname: dirname(filename), resolve };
}
