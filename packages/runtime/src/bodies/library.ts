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
