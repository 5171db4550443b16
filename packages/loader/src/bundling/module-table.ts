// A worker cannot import a module that exists only inside a bundle without running the whole bundle. So the modules
// that lifted code imports go into the bundle a second time, as text.
import { readFileSync } from 'node:fs';
import { isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import type { CarriedModule, ModuleTable } from '#runtime:bodies';
import { compileModule, formatOf } from '../compile.js';
import { isCodeFile, isFile, isInstalled, isLibrary } from '../files.js';
import type { Requests } from '../syntax/requests.js';
import { asFunction, type ModuleFunction } from './as-function.js';
import type { Resolver } from './resolvers.js';
import { createRunner } from './runner.js';

export interface Bundler {
  /** False for a development server or test runner, which leaves the files where they are. */
  bundled: boolean;
  resolve: Resolver;
  watch(path: string): void;
  warn(message: string): void;
}

interface Manifest {
  name?: string;
  version?: string;
  type?: string;
}

/** The nearest package.json that has `field`. */
function manifestOf(path: string, field?: keyof Manifest): Manifest {
  const folder = dirname(path);
  const file = pathToFileURL(join(folder, 'package.json'));
  const manifest: Manifest | undefined = isFile(file) ? JSON.parse(readFileSync(file, 'utf8')) : undefined;
  if (manifest && (field === undefined || manifest[field])) return manifest;
  return folder === path ? {} : manifestOf(folder, field);
}

const jsonCode = (source: string) => `JSON.parse(${JSON.stringify(source)})`;

/** Undefined for what is neither JavaScript, TypeScript nor JSON. */
export function readModule(path: string, compile: boolean): ModuleFunction | undefined {
  if (!isCodeFile(path) && !path.endsWith('.json')) return undefined;
  // A map in a file of its own is not carried.
  const source = readFileSync(path, 'utf8').replace(/^\/\/# sourceMappingURL=.*\s*$(?![^])/m, '');
  if (path.endsWith('.json')) return asFunction(`module.exports = ${jsonCode(source)};`, true, path);
  const { code, format } = compile ? compileModule(source, path) : { code: source, format: undefined };
  const isCommonJs =
    path.endsWith('.cjs') || (!path.endsWith('.mjs') && (format ?? formatOf(code, path)) === 'commonjs');
  return asFunction(code, isCommonJs, path);
}

export interface Reader {
  keyOf(path: string): string;
  resolve: Resolver;
  /** Undefined if the module cannot be carried. */
  read(path: string): (Requests & { module: Partial<CarriedModule> }) | undefined;
}

/** `root` without its code, and every module that it reaches. */
export async function collectModules(root: string, requests: Requests, reader: Reader) {
  const modules: Record<string, CarriedModule> = {};
  const carried = new Map<string, boolean>();
  const entryOf = (path: string) => (modules[reader.keyOf(path)] ??= { imports: {} });
  const queue: [string, Requests][] = [[root, requests]];
  for (const [importer, requested] of queue) {
    for (const kind of ['imports', 'requires'] as const) {
      for (const specifier of new Set(requested[kind])) {
        const path = isBuiltin(specifier) ? undefined : await reader.resolve(specifier, importer, kind);
        if (path === undefined) continue;
        if (!carried.has(path)) {
          const read = reader.read(path);
          carried.set(path, read !== undefined);
          if (read === undefined) continue;
          Object.assign(entryOf(path), read.module);
          queue.push([path, read]);
        }
        if (carried.get(path)) (entryOf(importer)[kind] ??= {})[specifier] = reader.keyOf(path);
      }
    }
  }
  return modules;
}

/** Whether the default import of a CommonJS module is all that it exports, as in Node. Bundlers decide it so. */
const importsAsNode = (path: string) => /\.m[jt]s$/.test(path) || manifestOf(path).type === 'module' || undefined;

/** The JSON of the `ModuleTable` for the file at `root`, whose lifted code makes `requests`. */
export async function buildModuleTable(root: string, requests: Requests, bundler: Bundler): Promise<string> {
  const { bundled } = bundler;

  function read(path: string): ReturnType<Reader['read']> {
    if (!bundled && isInstalled(path)) return undefined;
    const found = readModule(path, true);
    if (found === undefined) {
      bundler.warn(`A body in ${root} needs ${path}, which is no script. Workers will look for it at run time.`);
      return undefined;
    }
    if (!isInstalled(path)) bundler.watch(path);
    const { code, isCommonJs } = found;
    // Node loads the files where they are, but would want an attribute for JSON.
    if (!bundled) {
      const json = path.endsWith('.json') ? `export default ${jsonCode(readFileSync(path, 'utf8'))};` : undefined;
      return { imports: found.imports, requires: [], module: { code: json } };
    }
    const { name, version } = isInstalled(path) ? manifestOf(path, 'name') : ({} as Manifest);
    const owner = name === undefined ? undefined : { name, version };
    return { ...found, module: { code, isCommonJs, importsAsNode: importsAsNode(path), package: owner } };
  }

  const keyOf = (path: string) => pathToFileURL(path).href;
  const resolve: Resolver = async (specifier, ...rest) =>
    isLibrary(specifier) ? undefined : bundler.resolve(specifier, ...rest);
  const modules = await collectModules(root, bundled ? requests : { ...requests, requires: [] }, {
    keyOf,
    resolve,
    read,
  });
  if (!bundled || modules[keyOf(root)] === undefined) return JSON.stringify({ bundled, modules } satisfies ModuleTable);
  modules[keyOf(root)].importsAsNode = importsAsNode(root);
  return JSON.stringify({ bundled, modules, runner: `(${createRunner})` } satisfies ModuleTable);
}
