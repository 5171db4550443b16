// What a thread needs in order to rebuild a body. It is stored once, as JSON, in the shared text table.
import { RactorError } from '../errors.js';
import { internText, readText } from '../memory/shared-text.js';
import type { LibraryName, ProvidedRecipe } from './library.js';
import type { LiftedRecipe } from './lifted/describe.js';

export interface Place {
  /** A URL or path, as stack traces show it. */
  file: string;
  /** Both count from 0. */
  line: number;
  column: number;
}

/** A function's source, and how to supply each outer name in it. */
export interface Code {
  expression: string;
  bindings: [name: string, binding: Binding][];
}

export type Binding =
  | ({ kind: 'library' } & LibraryName)
  /** A function that a compiler added to the file. */
  | ({ kind: 'helper' } & Code)
  /** What a body uses of a module of such helpers. */
  | { kind: 'helperModule'; members: [name: string, helper: Binding][] }
  /** What such helpers keep in variables, such as `Object.defineProperty`. */
  | { kind: 'builtIn'; owner: 'Object' | 'Object.prototype' | 'Reflect' | 'globalThis'; member: string }
  /** Without a `folder`, it starts from the body's file. */
  | { kind: 'require'; folder?: string }
  | { kind: 'import' | 'viteImport' | 'importMeta' | 'coverage' };

export interface InlineRecipe extends Code {
  name: string;
  /** Where the expression starts. */
  place: Place;
  /** The shared text id of that file's source map, or 0. */
  sourceMap: number;
  /** The file that `import()` starts from. */
  parentUrl: string;
}

export interface EntryRecipe {
  moduleUrl: string;
  exportName: string;
}

export type Recipe = InlineRecipe | EntryRecipe | LiftedRecipe | ProvidedRecipe;

/** The values that this thread made for bindings. A body nested in a rebuilt body finds them in its closure. */
export const madeFor = new WeakMap<object, Binding>();

/** The `import()` base of each file that this thread has rebuilt bodies of, for the bodies nested in them. */
export const parentUrls = new Map<string, string>();

export function storeRecipe(recipe: Recipe): number {
  const id = internText(JSON.stringify(recipe), 'required');
  if (id !== 0) return id;
  throw new RactorError(
    'there is no room for another distinct body: pass what varies as arguments, instead of generating a function for each value',
  );
}

export function readRecipe(id: number): Recipe {
  return JSON.parse(readText(id)) as Recipe;
}

/** The URL of the module or lifted file whose state a body uses. An inline body has none. */
export function moduleOfBody(id: number): string | undefined {
  if (id === 0) return undefined;
  const recipe = readRecipe(id);
  if ('moduleUrl' in recipe) return recipe.moduleUrl;
  return 'parts' in recipe ? recipe.url : undefined;
}

/** The owners that a `builtIn` binding can name. */
export const BUILT_INS = { Object, 'Object.prototype': Object.prototype, Reflect, globalThis };
