// A module belongs to its thread. Node evaluates it in the async context of its first importer, so every import() and
// require() is entered as module code here, wherever it is written. Calls that load nothing pay nothing.
import { subscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import Module, { createRequire, isBuiltin } from 'node:module';
import { fileURLToPath } from 'node:url';
import { types } from 'node:util';
import { getEnvironmentData } from 'node:worker_threads';
import { contextHooks, enterModuleCode } from '../core/context.js';
import { scheduler } from '../core/state.js';
import { isMainNode } from '../memory/nodes.js';
import { REGISTERED } from './lifted/imports.js';
import { forgetFailedModules, nodeInternals } from './module-cache.js';

let hasFailures = false;

function noteFailure(): void {
  hasFailures = true;
}

/** Starts a load, and gives what ends it. The main program's own imports keep Node's rule that a failure is final. */
function enterLoad(retries = !isMainNode): () => void {
  if (hasFailures && retries) hasFailures = !forgetFailedModules();
  return enterModuleCode();
}

/** Runs `start`, which calls `import()`, as module code that tries failed modules again. */
export function importAsModuleCode<T>(start: () => Promise<T>, retries = true): Promise<T> {
  const leave = enterLoad(retries);
  try {
    return start().catch((error: unknown) => {
      noteFailure();
      throw error;
    });
  } finally {
    leave();
  }
}

/** From 22 on, Node announces each import(). */
let isImportSeen = Number.parseInt(process.versions.node) >= 22;

/** Before that its loader has to be wrapped. That takes 2 ms, and so waits until a task could reach an import(). */
function wrapImport(): void {
  if (isImportSeen) return;
  isImportSeen = true;
  const loader = nodeInternals()?.loader;
  if (loader === undefined) return;
  const load = loader.import;
  loader.import = (...request) => importAsModuleCode(() => load.apply(loader, request), !isMainNode);
}

const STATIC_IMPORT_OF_OURS = /\bimport\b[\w\s,*{}$]*['"](node:[\w/]+|manycore[\w/]*)['"]/g;

/** The text of a file that imports only built-ins and the library. */
function textIfLeaf(specifier: string): string | undefined {
  try {
    const text = readFileSync(new URL(specifier), 'latin1').replace(STATIC_IMPORT_OF_OURS, '');
    return /\bimport\b(?!\.meta)|\bfrom\s*['"/]/.test(text) ? undefined : text;
  } catch {
    // Only Node can find it.
    return undefined;
  }
}

/** Call before a module is imported. A built-in, or a file that imports only those and the library, needs no wrapping. */
export function expectModule(specifier: string): void {
  if (!isImportSeen && !isBuiltin(specifier) && textIfLeaf(specifier) === undefined) wrapImport();
}

const hasPreloads = (): boolean =>
  /(^| )(-r|--require|--import)\b/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);

/**
 * Node 20 spends 6 ms on a thread's first import() that it does not spend on require(), mostly to load node:fs/promises.
 * This gives the exports of an ES module that cannot wait as it loads, if no hook can exist that would miss it.
 */
export function requireIfFirst(url: string): Record<string, unknown> | undefined {
  const { features, moduleLoadList } = process as typeof process & { moduleLoadList: string[] };
  if (isImportSeen || !features.require_module || !/^file:[^?#]*\.m?js$/.test(url) || hasPreloads()) return undefined;
  const hasLoader = moduleLoadList.includes('NativeModule internal/modules/esm/module_map');
  if (hasLoader || getEnvironmentData(REGISTERED)) return undefined;
  const text = textIfLeaf(url) ?? '';
  const exports: unknown = /^export\b/m.test(text) && !/\bawait\b/.test(text) && createRequire(url)(fileURLToPath(url));
  return types.isModuleNamespaceObject(exports) ? (exports as Record<string, unknown>) : undefined;
}

export function ownModules(): void {
  // `start` and `end` enclose the synchronous part of an import, which fixes the context of the rest.
  const leaves: (() => void)[] = [];
  subscribe('tracing:module.import:start', () => void leaves.push(enterLoad()));
  subscribe('tracing:module.import:end', () => leaves.pop()?.());
  subscribe('tracing:module.import:error', noteFailure);
  // A worker has only the modules that came by way of this file, unless a flag preloads some.
  if (isMainNode || hasPreloads()) contextHooks.onTrack = wrapImport;

  // require() calls this only for a module that it has not cached.
  const classic = Module.prototype as Module & { load(filename: string): unknown };
  const { load } = classic;
  classic.load = function (filename) {
    if (scheduler.tracksContext) wrapImport();
    const leave = enterLoad();
    let hasLoaded = false;
    try {
      const result = load.call(this, filename);
      hasLoaded = true;
      return result;
    } finally {
      // With a `catch`, Node would head an uncaught error with the line that throws it again.
      hasFailures ||= !hasLoaded;
      leave();
    }
  };
}
