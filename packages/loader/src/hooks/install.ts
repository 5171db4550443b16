import Module from 'node:module';
import { installRequireHooks } from './require-hooks.js';
import { addTable } from './tables.js';
import { loadSync, resolveSync } from './module-hooks.js';

/** Hooks that run in the importing thread, from Node 22.15 on. Older versions start a thread for them. */
const { registerHooks } = Module as { registerHooks?(hooks: object): void };
const hooksUrl = new URL('./module-hooks.js', import.meta.url);

let installed = false;

export function installHooks(): void {
  if (installed) return;
  installed = true;
  process.setSourceMapsEnabled(true);
  if (registerHooks) {
    registerHooks({ resolve: resolveSync, load: loadSync });
  } else {
    Module.register(hooksUrl);
    installRequireHooks();
  }
}

/** Takes the JSON of a `ModuleTable`. */
export function addModuleTable(table: string, bundleUrl: string): void {
  installHooks();
  if (registerHooks) addTable({ table, bundleUrl });
  else Module.register(new URL('./tables.js', import.meta.url), { data: { table, bundleUrl } });
}
