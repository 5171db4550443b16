import Module from 'node:module';
import type { KnownModules } from '#runtime:bodies';
import { helpers } from '../dependencies.js';
import { findMapped } from '../tsconfig.js';
import { hookInThread } from './in-thread.js';
import { installRequireCompiler, installRequireResolver, installRequireTransform } from './require-hooks.js';
import { initialize, ON_BEHALF } from './tables.js';
import { loadSync, resolveSync } from './module-hooks.js';

/** Hooks that run in the importing thread, from Node 22.15 on. in-thread.ts stands in for them before that. */
const { registerHooks } = Module as { registerHooks?(hooks: object): void };

let isInstalled = false;
/** Whether the hooks are on Node's thread for them, which is the last resort. */
let hasHooksThread = false;

export function installHooks(): void {
  if (isInstalled) return;
  isInstalled = true;
  process.setSourceMapsEnabled(true);
  installRequireResolver();
  installRequireCompiler();
  if (registerHooks) return registerHooks({ resolve: resolveSync, load: loadSync });
  installRequireTransform();
  hasHooksThread = !hookInThread();
  if (hasHooksThread) Module.register(new URL('./module-hooks.js', import.meta.url));
}

export const isMapped = (specifier: string, importer: string): boolean => findMapped(specifier, importer) !== undefined;

export const usingCtx = (): object => helpers().usingCtx();

export function addKnownModules(modules: KnownModules): void {
  installHooks();
  if (hasHooksThread) Module.register(new URL('./tables.js', import.meta.url), { data: modules });
  else initialize(modules);
}

/** A specifier that resolves as `specifier` would in the module at `parentUrl`, which need not be a file. */
export function onBehalfOf(parentUrl: string, specifier: string): string {
  return ON_BEHALF + encodeURIComponent(JSON.stringify([specifier, parentUrl]));
}
