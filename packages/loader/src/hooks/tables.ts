// Modules whose imports a bundler has resolved ahead of time, and whose code may exist only inside a bundle.
import type { KnownModules } from '#runtime:bodies';

/** Prefix of a specifier that carries its importer's URL to the resolve hook. */
export const ON_BEHALF = 'manycore-import:';

export const knownModules = new Map<string, { imports: Map<string, string>; code?: string }>();

/** `module.register` calls this, which is how a table reaches the hooks thread synchronously. */
export function initialize(modules: KnownModules): void {
  for (const [url, { imports, code }] of Object.entries(modules)) {
    const known = knownModules.get(url);
    const all = new Map([...(known?.imports ?? []), ...Object.entries(imports)]);
    knownModules.set(url, { imports: all, code: known?.code ?? code });
  }
}
