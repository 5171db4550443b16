import type { BodyRef } from './describe.js';
import { storeRecipe } from './recipe.js';

// The library's own functions that other threads are asked to run. Each package lists them as it boots, in the same order
// on every thread, so a function's place in the list names it, also in a minified bundle.
export interface ProvidedRecipe {
  /** A package that every thread has booted, or else the URL of its boot module. */
  home: string;
  index: number;
}

const lists = new Map<string, readonly Function[]>();

export function provideFunctions(home: string, functions: readonly Function[]): void {
  lists.set(home, functions);
}

const providers = new Map<string, () => void>();

/** For a part that is loaded at its first use: `provide` lists its functions, once another thread asks for one. */
export function provideOnDemand(home: string, provide: () => void): void {
  providers.set(home, provide);
}

export function describeProvided(fn: Function): BodyRef {
  for (const [home, functions] of lists) {
    const index = functions.indexOf(fn);
    if (index >= 0) return { id: storeRecipe({ home, index }), name: fn.name, label: fn.name };
  }
  throw new Error(`${fn.name} is missing from provideFunctions() in its package's boot.ts`);
}

export function loadProvided({ home, index }: ProvidedRecipe): Function | Promise<Function> {
  if (!lists.has(home)) providers.get(home)?.();
  const list = lists.get(home);
  if (list !== undefined) return list[index];
  return import(home).then((module: { boot(): void }) => {
    module.boot();
    return loadProvided({ home, index });
  });
}

/** An export of one of the package's public modules or, without `member`, the module's namespace. */
export interface LibraryName {
  url: string;
  member?: string;
}

export type Namespace = Record<string, unknown>;

/** The public modules that this thread has loaded, by URL. */
export const libraries = new Map<string, Namespace[]>();

/** Lets inline bodies use the exports of a public module. `namespace` may still be initialising. */
export function provideLibrary(moduleUrl: string | undefined, namespace: object): void {
  // In a bundle all of them have one URL, and in a CommonJS bundle none.
  moduleUrl ??= 'bundle';
  libraries.set(moduleUrl, [...(libraries.get(moduleUrl) ?? []), namespace as Namespace]);
}
