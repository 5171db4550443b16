// How a body reaches modules from the thread that runs it.
import { existsSync } from 'node:fs';
import Module from 'node:module';
import { findSourceMap, isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { internText, readText } from '../memory/shared-text.js';
import type { Namespace } from './library.js';
import { prepareImport, resolvePackage } from './lifted/imports.js';
import { expectModule, importAsModuleCode } from './module-owner.js';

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
  return (specifier, options) =>
    importAsModuleCode(async () => {
      expectModule(String(specifier));
      return nativeImport(prepareImport(String(specifier), parentUrl), options);
    });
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

// A thread that rebuilds a body has not loaded the body's file, so that file's source map travels with it.

/** A larger map, such as a whole bundle's, stays behind: its stack traces show positions in the bundle. */
const LARGEST_MAP = 1 << 18;

const sharedMaps = new Map<string, number>();
/** Node keeps a module's source map only as long as the module lives. */
const carriers: Module[] = [];

/** The shared text id of the file's source map, or 0. Node has one only where source maps are switched on. */
export function shareSourceMap(file: string): number {
  let id = sharedMaps.get(file);
  if (id === undefined) {
    const payload = findSourceMap(file)?.payload;
    const text = payload && JSON.stringify({ ...payload, sourcesContent: undefined });
    sharedMaps.set(file, (id = text && text.length <= LARGEST_MAP ? internText(text, 'optional') : 0));
  }
  return id;
}

export function adoptSourceMap(file: string, id: number): void {
  if (id === 0 || file.startsWith('data:') || findSourceMap(file)) return;
  process.setSourceMapsEnabled(true);
  const dataUrl = `data:application/json;base64,${Buffer.from(readText(id)).toString('base64')}`;
  // Split, so that tools do not take this line for this file's own map.
  const comment = ['//#', `sourceMappingURL=${dataUrl}`].join(' ');
  carriers.push(compileModule(comment, file.startsWith('file:') ? fileURLToPath(file) : file));
}

/** Runs `code` as a CommonJS module that claims to be the file at `path`, without entering the module cache. */
export function compileModule(code: string, path: string): Module {
  const module = new Module(path) as Module & { _compile(code: string, path: string): void };
  module._compile(code, path);
  return module;
}
