// Modules whose imports a bundler has resolved ahead of time, and whose code may exist only inside a bundle.
import type { ModuleTable } from '#runtime/bodies/lifted/format';
import { bundledUrl } from '#runtime/bodies/lifted/imports';

export const knownModules = new Map<string, { imports: Map<string, string>; code?: string }>();

export function addTable({ table, bundleUrl }: { table: string; bundleUrl: string }): void {
  const { bundled, modules }: ModuleTable = JSON.parse(table);
  const place = (url: string) => (bundled ? bundledUrl(bundleUrl, url) : url);
  for (const [url, { imports, code }] of Object.entries(modules)) {
    const known = knownModules.get(place(url)) ?? { imports: new Map<string, string>(), code };
    known.code ??= code;
    for (const [specifier, target] of Object.entries(imports)) known.imports.set(specifier, place(target));
    knownModules.set(place(url), known);
  }
}

/** `module.register` calls this, which is how a table reaches the hooks thread synchronously. */
export const initialize = addTable;
