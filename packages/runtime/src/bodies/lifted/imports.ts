// Imports on behalf of a file that this thread may never have loaded. Module hooks cost a thread of their own on
// Node 20, so a worker installs them only when it first imports something that needs them.
import { existsSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { getEnvironmentData } from 'node:worker_threads';
import type { KnownModules, ModuleTable } from './format.js';

/** The loader's hooks/install.ts, which imports this package and so cannot be imported for its types. */
interface Hooks {
  installHooks(): void;
  installHooksFor(specifier: string, importer: string): void;
  isMapped(specifier: string, importer: string): boolean;
  addKnownModules(modules: KnownModules): void;
  onBehalfOf(parentUrl: string, specifier: string): string;
  usingCtx(): object;
}

/** Set by `manycore/register`; every worker inherits it. */
export const REGISTERED = 'manycore:registered';

/** Where a file's imports resolve from. */
export interface Home {
  url: string;
  table?: TableReference;
}

/** The JSON of a `ModuleTable`, and the URL of the bundle that holds it. */
interface TableReference {
  text: string;
  bundleUrl: string;
}

const tables = new Set<string>();
/** By source URL, the modules that this thread's tables serve: a body in one of them needs the table as well. */
export const homes = new Map<string, Home>();

let hooks: Hooks | undefined;

/** createRequire hides the loader, and its native dependencies, from bundlers. */
const loaderHooks = () => (hooks ??= createRequire(import.meta.url)('../../../loader/hooks/install.js') as Hooks);

/** What `using` declarations call in code from the first release of the plugin. */
export const usingCtx = (): object => loaderHooks().usingCtx();

export const isLibrary = (specifier: string): boolean => /^manycore($|\/)/.test(specifier);

const isTypeScript = (url: URL): boolean => /\.([cm]?ts|[jt]sx)$/.test(url.pathname);

function installHooksFor(specifier: string, parentUrl: string): void {
  if (isBuiltin(specifier) || isLibrary(specifier) || /^(data|https?):/.test(specifier)) return;
  const parent = parentUrl.startsWith('file:') ? new URL(parentUrl) : pathToFileURL('[body]');
  if (getEnvironmentData(REGISTERED)) return loaderHooks().installHooksFor(specifier, fileURLToPath(parent));
  let needed: boolean;
  if (/^(\.\.?\/|\/|file:)/.test(specifier)) {
    const url = new URL(specifier, parent);
    needed = isTypeScript(url) || !existsSync(url);
  } else {
    needed =
      specifier.startsWith('#') || (isTypeScript(parent) && loaderHooks().isMapped(specifier, fileURLToPath(parent)));
  }
  if (needed) loaderHooks().installHooks();
}

/** Gets this thread ready to import `specifier`, TypeScript included, and returns what to pass to `import()`. */
export function prepareImport(specifier: string, parentUrl: string): string {
  if (tables.size > 0) return loaderHooks().onBehalfOf(parentUrl, specifier);
  installHooksFor(specifier, parentUrl);
  return specifier;
}

/** Where `import()` finds a package. `require.resolve` would go by other conditions of its `exports`. */
export function resolvePackage(specifier: string, parentUrl: string): string {
  // Missing where tsx has compiled the library to CommonJS.
  if (!import.meta.resolve) return pathToFileURL(createRequire(parentUrl).resolve(specifier)).href;
  loaderHooks().installHooks();
  return import.meta.resolve(loaderHooks().onBehalfOf(parentUrl, specifier));
}

/** The `require` of the CommonJS module at `parentUrl`. */
export function requireFrom(parentUrl: string): NodeJS.Require {
  const plain = createRequire(parentUrl);
  return Object.assign((specifier: string) => {
    installHooksFor(specifier, parentUrl);
    return plain(specifier);
  }, plain);
}

/** A module whose code lives in a bundle takes the bundle's URL, so that packages resolve from beside the bundle. */
export function homeOf(sourceUrl: string, { bundled }: ModuleTable, table: TableReference): Home {
  return { url: bundled ? `${table.bundleUrl}?source=${encodeURIComponent(sourceUrl)}` : sourceUrl, table };
}

/** Makes this thread resolve and load modules as the table says. */
export function useModuleTable(reference: TableReference): void {
  if (tables.has(reference.text)) return;
  const table: ModuleTable = JSON.parse(reference.text);
  const placed: KnownModules = {};
  for (const [url, { imports, code }] of Object.entries(table.modules)) {
    const home = homeOf(url, table, reference);
    homes.set(url, home);
    for (const specifier in imports) imports[specifier] = homeOf(imports[specifier], table, reference).url;
    placed[home.url] = { imports, code };
  }
  loaderHooks().addKnownModules(placed);
  tables.add(reference.text);
}
