// Imports on behalf of a file that this thread may never have loaded. Module hooks cost a thread of their own on
// Node 20, so a worker installs them only when it first imports something that needs them.
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { getEnvironmentData } from 'node:worker_threads';

/** The loader's hooks/install.ts, which imports this package and so cannot be imported for its types. */
interface Hooks {
  installHooks(): void;
  addModuleTable(table: string, bundleUrl: string): void;
}

/** Set by `manycore/register`; every worker inherits it. */
export const REGISTERED = 'manycore:registered';
/** Prefix of a specifier that carries its importer's URL to the resolve hook. */
export const ON_BEHALF = 'manycore-import:';

const tables = new Set<string>();

function loaderHooks(): Hooks {
  // createRequire hides the loader, and its native dependencies, from bundlers.
  const load = createRequire(import.meta.url);
  return load('#loader/hooks/install') as Hooks;
}

function needsHooks(specifier: string, parentUrl: string): boolean {
  if (!/^(\.\.?\/|\/|file:|#)/.test(specifier)) return false;
  if (getEnvironmentData(REGISTERED) || specifier.startsWith('#')) return true;
  if (!URL.canParse(specifier, parentUrl)) return false;
  const url = new URL(specifier, parentUrl);
  return /\.([cm]?ts|[jt]sx)$/.test(url.pathname) || (url.protocol === 'file:' && !existsSync(url));
}

/** Gets this thread ready to import `specifier`, TypeScript included, and returns what to pass to `import()`. */
export function prepareImport(specifier: string, parentUrl: string): string {
  if (tables.size > 0) return ON_BEHALF + encodeURIComponent(JSON.stringify([specifier, parentUrl]));
  if (needsHooks(specifier, parentUrl)) loaderHooks().installHooks();
  return specifier;
}

/** The `require` of the CommonJS module at `parentUrl`. */
export function requireFrom(parentUrl: string): NodeJS.Require {
  const plain = createRequire(parentUrl);
  return Object.assign((specifier: string) => {
    if (needsHooks(specifier, parentUrl)) loaderHooks().installHooks();
    return plain(specifier);
  }, plain);
}

/** Makes this thread resolve and load modules as the JSON of a `ModuleTable` says. False if it does already. */
export function useModuleTable(table: string, bundleUrl: string): boolean {
  if (tables.has(table)) return false;
  loaderHooks().addModuleTable(table, bundleUrl);
  tables.add(table);
  return true;
}

/** The URL that a module gets once its code lives in a bundle. Packages then resolve from beside the bundle. */
export function bundledUrl(bundleUrl: string, sourceUrl: string): string {
  return `${bundleUrl}?source=${encodeURIComponent(sourceUrl)}`;
}
