// Imports on behalf of a file that this thread may never have loaded. Module hooks take time to load, so a worker
// installs them only when it first imports something that may need them.
import { existsSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { getEnvironmentData } from 'node:worker_threads';
import { RactorError } from '../../errors.js';
import type { KnownModules, ModuleTable } from './format.js';

/** The loader's hooks/install.ts, which imports this package and so cannot be imported for its types. */
interface Hooks {
  installHooks(): void;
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
export interface TableReference {
  text: string;
  bundleUrl: string;
}

let hooksHaveTables = false;
/** By source URL, the modules that this thread's tables serve: a body in one of them needs the table as well. */
export const homes = new Map<string, Home>();

let hooks: Hooks | null | undefined;

/** Null where the library is inlined in a bundle. createRequire hides the loader and its native packages from bundlers. */
function findHooks(): Hooks | null {
  if (hooks !== undefined) return hooks;
  const path = fileURLToPath(new URL(['..', '..', '..', 'loader', 'hooks', 'install.js'].join('/'), import.meta.url));
  return (hooks = existsSync(path) ? (createRequire(path)(path) as Hooks) : null);
}

function loaderHooks(): Hooks {
  const found = findHooks();
  if (found !== null) return found;
  throw new RactorError(
    'loading TypeScript at run time takes the native packages oxc-parser and oxc-transform, which a bundle cannot hold. ' +
      "Build that module to JavaScript, or mark 'manycore' as external and install it beside the bundle.",
  );
}

/** What `using` declarations call in code from the first release of the plugin. */
export const usingCtx = (): object => loaderHooks().usingCtx();

export const isLibrary = (specifier: string): boolean => /^manycore($|\/)/.test(specifier);

const isTypeScript = (url: URL): boolean => /\.([cm]?ts|[jt]sx)$/.test(url.pathname);

function installHooksFor(specifier: string, parentUrl: string): void {
  if (isBuiltin(specifier) || isLibrary(specifier) || /^(data|https?):/.test(specifier)) return;
  const parent = parentUrl.startsWith('file:') ? new URL(parentUrl) : pathToFileURL('[body]');
  const importer = fileURLToPath(parent);
  if (getEnvironmentData(REGISTERED) && findHooks()) return loaderHooks().installHooks();
  const url = /^(\.\.?\/|\/|file:)/.test(specifier) ? new URL(specifier, parent) : undefined;
  if (url && isTypeScript(url)) return loaderHooks().installHooks();
  // These may lead to TypeScript.
  const mayNeedHooks = url
    ? !existsSync(url)
    : specifier.startsWith('#') || (isTypeScript(parent) && findHooks()?.isMapped(specifier, importer));
  if (mayNeedHooks) findHooks()?.installHooks();
}

/** Gets this thread ready to import `specifier`, TypeScript included, and returns what to pass to `import()`. */
export function prepareImport(specifier: string, parentUrl: string): string {
  if (hooksHaveTables) return loaderHooks().onBehalfOf(parentUrl, specifier);
  installHooksFor(specifier, parentUrl);
  return specifier;
}

/** Where `import()` finds a package. `require.resolve` would go by other conditions of its `exports`. */
export function resolvePackage(specifier: string, parentUrl: string): string {
  if (!findHooks()) return pathToFileURL(createRequire(parentUrl).resolve(specifier)).href;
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
export function homeOf(sourceUrl: string, table: TableReference): Home {
  // A table may hold megabytes, which the thread that only sends it need not parse.
  const bundled = table.text.startsWith('{"bundled":true');
  return { url: bundled ? `${table.bundleUrl}?source=${encodeURIComponent(sourceUrl)}` : sourceUrl, table };
}

/** Makes Node's module hooks resolve and load modules as a table without a runner says. */
export function hookModules(reference: TableReference, table: ModuleTable): void {
  const placed: KnownModules = {};
  for (const [url, { imports, code }] of Object.entries(table.modules)) {
    for (const specifier in imports) imports[specifier] = homeOf(imports[specifier], reference).url;
    placed[homeOf(url, reference).url] = { imports, code };
  }
  loaderHooks().addKnownModules(placed);
  hooksHaveTables = true;
}
