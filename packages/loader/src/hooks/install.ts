import Module from 'node:module';
import type { KnownModules } from '#runtime:bodies';
import { helpers } from '../dependencies.js';
import { findMapped } from '../tsconfig.js';
import { loadsWithoutHooks } from './plain-modules.js';
import { installRequireCompiler, installRequireResolver, installRequireTransform } from './require-hooks.js';
import { initialize, ON_BEHALF } from './tables.js';
import { loadSync, resolveSync } from './module-hooks.js';

/** Hooks that run in the importing thread, from Node 22.15 on. Older versions start a thread for them. */
const { registerHooks } = Module as { registerHooks?(hooks: object): void };
const hooksUrl = new URL('./module-hooks.js', import.meta.url);

let hooksRequire = false;
let hooksImport = false;

function installRequireHooks(): void {
  if (hooksRequire) return;
  hooksRequire = true;
  process.setSourceMapsEnabled(true);
  installRequireResolver();
  installRequireCompiler();
  if (!registerHooks) installRequireTransform();
}

export function installHooks(): void {
  if (hooksImport) return;
  hooksImport = true;
  installRequireHooks();
  if (registerHooks) registerHooks({ resolve: resolveSync, load: loadSync });
  else Module.register(hooksUrl);
}

/** Installs as much as it takes to load `specifier` from the file at `importer`. */
export function installHooksFor(specifier: string, importer: string, packagesArePlain = true): void {
  if (hooksImport || registerHooks || !loadsWithoutHooks(specifier, importer, packagesArePlain)) installHooks();
  else installRequireHooks();
}

export const isMapped = (specifier: string, importer: string): boolean => findMapped(specifier, importer) !== undefined;

export const usingCtx = (): object => helpers().usingCtx();

export function addKnownModules(modules: KnownModules): void {
  installHooks();
  if (registerHooks) initialize(modules);
  else Module.register(new URL('./tables.js', import.meta.url), { data: modules });
}

/** A specifier that resolves as `specifier` would in the module at `parentUrl`, which need not be a file. */
export function onBehalfOf(parentUrl: string, specifier: string): string {
  return ON_BEHALF + encodeURIComponent(JSON.stringify([specifier, parentUrl]));
}
