/** An export of one of the package's public modules or, without `member`, the module's namespace. */
export interface LibraryName {
  url: string;
  member?: string;
}

export type Namespace = Record<string, unknown>;

/** The public modules that this thread has loaded, by URL. */
export const libraries = new Map<string, Namespace[]>();

/** Lets inline bodies use the exports of a public module. `namespace` may still be initialising. */
export function provideLibrary(moduleUrl: string, namespace: object): void {
  // In a bundle all of them have one URL.
  libraries.set(moduleUrl, [...(libraries.get(moduleUrl) ?? []), namespace as Namespace]);
}
