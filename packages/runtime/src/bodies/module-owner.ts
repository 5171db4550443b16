// A module belongs to its thread. Node evaluates it in the async context of its first importer, so every import() and
// require() is entered as module code here, wherever it is written. Calls that load nothing pay nothing.
import { subscribe } from 'node:diagnostics_channel';
import { readFileSync } from 'node:fs';
import Module, { isBuiltin } from 'node:module';
import { contextHooks, enterModuleCode, scheduler } from '../core/state.js';
import { isMainNode } from '../memory/nodes.js';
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

/** Call before a module is imported. A built-in, or a file that imports only those and the library, needs no wrapping. */
export function expectModule(specifier: string): void {
  if (isImportSeen || isBuiltin(specifier)) return;
  let mayImport = true;
  try {
    const text = readFileSync(new URL(specifier), 'latin1').replace(STATIC_IMPORT_OF_OURS, '');
    mayImport = /\bimport\b(?!\.meta)|\bfrom\s*['"/]/.test(text);
  } catch {
    // Only Node can find it.
  }
  if (mayImport) wrapImport();
}

export function ownModules(): void {
  // `start` and `end` enclose the synchronous part of an import, which fixes the context of the rest.
  const leaves: (() => void)[] = [];
  subscribe('tracing:module.import:start', () => void leaves.push(enterLoad()));
  subscribe('tracing:module.import:end', () => leaves.pop()?.());
  subscribe('tracing:module.import:error', noteFailure);
  // A worker has only the modules that came by way of this file, unless a flag preloads some.
  const preloads = /(^| )(-r|--require|--import)\b/.test(`${process.execArgv.join(' ')} ${process.env.NODE_OPTIONS}`);
  if (isMainNode || preloads) contextHooks.onTrack = wrapImport;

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
