// Rebuilds a body from its recipe, once in each thread.
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction } from 'node:vm';
import { asModuleCode } from '../core/context.js';
import { show } from '../errors.js';
import { namespaceAt } from './identify.js';
import { libraries, type LibraryName, loadProvided, type Namespace, provideLibrary } from './library.js';
import { requireFrom } from './lifted/imports.js';
import { loadLifted } from './lifted/load.js';
import { requireIfFirst } from './module-owner.js';
import { adoptSourceMap, importerFor, importMetaFor, pathOf, viteImporterFor } from './modules.js';
import {
  type Binding,
  BUILT_INS,
  type Code,
  type EntryRecipe,
  type InlineRecipe,
  madeFor,
  parentUrls,
  type Place,
  readRecipe,
  type Recipe,
} from './recipe.js';

const loaded = new Map<number, Function | Promise<Function>>();

/** The body itself if it is ready, which it always is after the first time. It fails by rejecting, never by throwing. */
export function loadBody(id: number): Function | Promise<Function> {
  return loaded.get(id) ?? startLoading(id);
}

function startLoading(id: number): Function | Promise<Function> {
  let body: Function | Promise<Function>;
  try {
    body = asModuleCode(id, () => follow(readRecipe(id)));
  } catch (error) {
    return Promise.reject(error);
  }
  loaded.set(id, body);
  if (typeof body !== 'function') {
    body.then(
      (fn) => loaded.set(id, fn),
      () => loaded.delete(id),
    );
  }
  return body;
}

function follow(recipe: Recipe): Function | Promise<Function> {
  if ('parts' in recipe) return loadLifted(recipe, libraryValue);
  if ('home' in recipe) return loadProvided(recipe);
  return 'moduleUrl' in recipe ? importEntry(recipe) : rebuild(recipe);
}

async function importEntry({ moduleUrl, exportName }: EntryRecipe): Promise<Function> {
  let namespace: Namespace;
  try {
    // The module must not run in the turn of whoever asked for it.
    await undefined;
    namespace = requireIfFirst(moduleUrl) ?? (await importerFor(import.meta.url)(moduleUrl));
  } catch (cause) {
    const { code, url = moduleUrl } = (cause ?? {}) as { code?: string; url?: string };
    if (code !== 'ERR_MODULE_NOT_FOUND' || String(url) !== moduleUrl || !namesFile(cause, moduleUrl)) throw cause;
    const message = `cannot find the module ${moduleUrl}: check the URL given to entry(), and that the file is built and deployed`;
    throw Object.assign(new Error(message, { cause }), { code });
  }
  // Node cannot see all of a CommonJS module's exports, and a compiled one has its default export one level down.
  const commonJs = Object(namespace.default) as Namespace;
  const exports = commonJs['__esModule'] || !(exportName in namespace) ? { ...namespace, ...commonJs } : namespace;
  const body = exports[exportName];
  if (typeof body === 'function') return body;
  if (body instanceof Promise) {
    const message = `${moduleUrl} exports a promise as "${exportName}": do the set-up with top-level await, and export the function itself`;
    throw Object.assign(new TypeError(message), { code: 'ERR_MISSING_EXPORT' });
  }
  const functions = Object.keys(exports).filter((name) => typeof exports[name] === 'function');
  const problem =
    exportName in exports
      ? `exports ${show(body)} as "${exportName}", not a function`
      : `has no export "${exportName}"`;
  const remedy =
    functions.length > 0 ? `give entry() one of its functions: ${functions.join(', ')}` : 'export the body from it';
  throw Object.assign(new TypeError(`${moduleUrl} ${problem}; ${remedy}`), { code: 'ERR_MISSING_EXPORT' });
}

/** False when it is one of the module's own imports that is missing, for which Node's message is the right one. */
function namesFile(error: unknown, moduleUrl: string): boolean {
  return (error as Error).message.includes(`'${pathOf(moduleUrl)}'`);
}

function rebuild(recipe: InlineRecipe): Function | Promise<Function> {
  const build = () => {
    parentUrls.set(recipe.place.file, recipe.parentUrl);
    adoptSourceMap(recipe.place.file, recipe.sourceMap);
    const body = evaluate(recipe, recipe.parentUrl, recipe.place);
    if (body.name === '') Reflect.defineProperty(body, 'name', { value: recipe.name });
    return body;
  };
  const urls = recipe.bindings.flatMap(([, binding]) => (binding.kind === 'library' ? binding.url : []));
  const missing = [...new Set(urls)].filter((url) => !libraries.has(url));
  if (missing.length === 0) return build();
  return Promise.all(missing.map(importLibrary)).then(build);
}

const BUNDLED_LIBRARIES = ['ractor/manycore.js', 'ractor/comlink.js', 'io/index.js'];

async function importLibrary(url: string): Promise<void> {
  const home = new URL('../../', import.meta.url).href;
  // A copy of the library inside a bundle has the bundle's URL, and importing that would run the program again.
  const urls = url.startsWith(home) ? [url] : BUNDLED_LIBRARIES.map((file) => home + file);
  const namespaces = await Promise.all(urls.map((each) => import(each) as Promise<Namespace>));
  if (!libraries.has(url)) for (const namespace of namespaces) provideLibrary(url, namespace);
}

async function libraryValue(name: LibraryName): Promise<unknown> {
  if (!libraries.has(name.url)) await importLibrary(name.url);
  return supply({ kind: 'library', ...name }, name.url);
}

function evaluate({ expression, bindings }: Code, parentUrl: string, place?: Place): Function {
  const names = bindings.map(([name]) => name);
  const compile = (prologue: string) =>
    compileFunction(`${prologue}return (\n${' '.repeat(Math.max(0, place?.column ?? 0))}${expression}\n)`, names, {
      filename: place?.file ?? '[helper]',
      lineOffset: (place?.line ?? 0) - 1,
    });
  let factory: Function;
  try {
    factory = compile("'use strict';");
  } catch {
    // A CommonJS file may use syntax that strict mode forbids.
    factory = compile('');
  }
  return factory(...bindings.map(([, binding]) => supply(binding, parentUrl)));
}

function supply(binding: Binding, parentUrl: string): unknown {
  if (binding.kind === 'library') {
    const { url, member } = binding;
    const namespace = namespaceAt(url);
    return member === undefined ? namespace : namespace[member];
  }
  const value = make(binding, parentUrl);
  if (binding.kind !== 'builtIn') madeFor.set(value, binding);
  return value;
}

function make(binding: Exclude<Binding, { kind: 'library' }>, parentUrl: string): object {
  switch (binding.kind) {
    case 'helper':
      return helperFor(binding, parentUrl);
    case 'helperModule':
      return Object.fromEntries(binding.members.map(([name, helper]) => [name, supply(helper, parentUrl)]));
    case 'builtIn':
      return Reflect.get(BUILT_INS[binding.owner], binding.member);
    case 'import':
      return importerFor(parentUrl);
    case 'viteImport':
      return viteImporterFor(parentUrl);
    case 'importMeta':
      return importMetaFor(parentUrl);
    case 'require':
      return requireFrom(pathToFileURL(binding.folder ? inFolder(binding.folder, parentUrl) : pathOf(parentUrl)).href);
    case 'coverage':
      return uncountedCoverage();
  }
}

const inFolder = (folder: string, parentUrl: string) => join(folder, basename(pathOf(parentUrl)));

const helpers = new Map<string, Function>();

/** Each is made once, since some know each other's objects by `instanceof`. */
function helperFor(code: Code, parentUrl: string): Function {
  const key = JSON.stringify(code);
  if (!helpers.has(key)) helpers.set(key, evaluate(code, parentUrl));
  return helpers.get(key)!;
}

/** Stands in for istanbul's counters, which belong to the spawning thread: `cov().s[0]++`, `cov().b[0][1]++`. */
function uncountedCoverage(): () => object {
  const branch: number[] = [];
  const counters = { s: [], f: [], b: new Proxy({}, { get: () => branch }) };
  return () => counters;
}
