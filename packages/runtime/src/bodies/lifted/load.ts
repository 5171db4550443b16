// The receiving side: evaluates just the parts of a file that a recipe names.
import { readText } from '../../memory/shared-text.js';
import type { LibraryName } from '../library.js';
import { importerFor, importMetaFor } from '../modules.js';
import { restoreConstant } from './constants.js';
import { type LiftedRecipe, originals } from './describe.js';
import { FileInstance, type SharedFile, sharedFile } from './file-instance.js';
import type { LiftedFile } from './format.js';
import { type Home, requireFrom, useModuleTable, usingCtx } from './imports.js';

class LiftedInstance extends FileInstance {
  /** By part: module namespaces, and the values of constants. */
  readonly values: Map<number, unknown>;
  readonly meta: ReturnType<typeof importMetaFor>;
  /** The code sets this: it makes the body from the values of its locals. */
  body!: (...locals: unknown[]) => Function;

  constructor(file: SharedFile, home: Home) {
    const values = new Map<number, unknown>();
    super(file, home, (part) => {
      if (!values.has(part)) throw new ReferenceError(`${file.lifted.parts[part].name} was not lifted`);
      return values.get(part);
    });
    this.values = values;
    this.meta = importMetaFor(home.url.replace(/\?source=.*/, ''));
  }

  import(specifier: string, options?: ImportCallOptions): Promise<unknown> {
    const { table, url } = this.home;
    // Most bodies import only these, which need no table and so no hooks.
    const known = /^(node:|manycore($|\/))/.test(specifier);
    if (table !== undefined && !known) useModuleTable(table);
    return importerFor(url)(specifier, options);
  }

  /** The value of a declaration: the one that was sent, the one that this thread has already, or a new one. */
  once(part: number, evaluate: () => unknown): unknown {
    if (!this.values.has(part)) this.values.set(part, onceInThread(this.file, part, evaluate));
    return this.values.get(part);
  }
}

function onceInThread({ original, evaluated }: SharedFile, part: number, evaluate: () => unknown): unknown {
  try {
    if (original !== undefined) return original.read(part);
  } catch {
    // The module has not got that far, or the part is a statement, which has no name to read.
  }
  if (!evaluated.has(part)) evaluated.set(part, evaluate());
  return evaluated.get(part);
}

let evaluations = 0;

function compile(lifted: LiftedFile, wanted: Set<number>): (...scope: unknown[]) => Promise<void> {
  const lines = lifted.code.split('\n');
  for (const [index, part] of lifted.parts.entries()) {
    if (part.lines !== undefined && !wanted.has(index)) lines.fill('', ...part.lines);
  }
  const map = { version: 3, sources: [lifted.url], names: [], mappings: `;${lifted.mappings}` };
  // Node keeps the source map of evaluated code only while this is on, and finds it again by sourceURL.
  process.setSourceMapsEnabled(true);
  // oxlint-disable-next-line no-eval
  return (0, eval)(
    [
      '(async function (__lifted, babelHelpers, require, __filename, __dirname) {',
      ...lines,
      '})',
      `//# source${'URL'}=${lifted.url}?lifted=${++evaluations}`,
      `//# source${'MappingURL'}=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`,
    ].join('\n'),
  );
}

type LibraryValue = (name: LibraryName) => Promise<unknown>;

export function loadLifted(recipe: LiftedRecipe, libraryValue: LibraryValue): Function | Promise<Function> {
  return originals.get(JSON.stringify(recipe)) ?? evaluate(recipe, libraryValue);
}

async function evaluate(recipe: LiftedRecipe, libraryValue: LibraryValue): Promise<Function> {
  const file = sharedFile(readText(recipe.file));
  const table = recipe.table && { text: readText(recipe.table.id), bundleUrl: recipe.table.bundleUrl };
  const instance = new LiftedInstance(file, { url: recipe.url, table });
  const { parts } = file.lifted;
  // In the order of the file, which is the order in which its imports run.
  for (const [index, given] of recipe.parts.sort(([a], [b]) => parts[a].line - parts[b].line)) {
    const { kind, specifier, attributes } = parts[index];
    if (kind === 'import') {
      instance.values.set(index, await instance.import(specifier!, attributes && { with: attributes }));
    } else if (given !== undefined) {
      let value;
      if ('library' in given) value = await libraryValue(given.library);
      else if ('data' in given) value = restoreConstant(given);
      else value = onceInThread(file, index, () => restoreConstant(given));
      instance.values.set(index, value);
    }
  }
  const locals = await Promise.all(recipe.locals.map(libraryValue));
  const { url, filename, dirname } = instance.meta;
  const run = compile(file.lifted, new Set(recipe.parts.map(([index]) => index)));
  await run(instance, { usingCtx }, requireFrom(url), filename, dirname);
  return instance.body(...locals);
}
