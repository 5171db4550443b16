// The receiving side: evaluates just the parts of a file that a recipe names.
// @lazy: only for files that the loader has changed.
import { isBuiltin } from 'node:module';
import { readText } from '../../memory/shared-text.js';
import type { LibraryName } from '../library.js';
import { importMetaFor } from '../modules.js';
import { evaluateAs, importFrom, requireFor, runnerOf } from './carried.js';
import { restoreConstant } from './constants.js';
import type { LiftedRecipe } from './describe.js';
import { FileInstance, originals, type SharedFile, sharedFile } from './file-instance.js';
import type { LiftedFile, ModuleTable, Runner } from './format.js';
import { type Home, homeOf, homes, hookModules, isLibrary, type TableReference, usingCtx } from './imports.js';

/** By a table's text. A table that has no runner leaves its modules to Node. */
const openTables = new Map<string, Runner | undefined>();

function openTable(reference: TableReference): Runner | undefined {
  if (!openTables.has(reference.text)) {
    const table: ModuleTable = JSON.parse(reference.text);
    const urls = Object.keys(table.modules);
    for (const url of urls) homes.set(url, homeOf(url, reference));
    if (!table.runner && urls.length > 0) hookModules(reference, table);
    openTables.set(reference.text, table.runner ? runnerOf(reference, table) : undefined);
  }
  return openTables.get(reference.text);
}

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

  /** Most bodies import only Node's modules and the library, which need no table and so no hooks. */
  #runnerFor(specifier: string): Runner | undefined {
    return this.home.table && !isBuiltin(specifier) && !isLibrary(specifier) ? openTable(this.home.table) : undefined;
  }

  async import(given: unknown, options?: ImportCallOptions): Promise<unknown> {
    const specifier = String(given);
    const runner = this.#runnerFor(specifier);
    return runner
      ? runner.import(specifier, this.file.lifted.url, options)
      : importFrom(this.home.url, specifier, options);
  }

  makeRequire(): NodeJS.Require {
    const plain = requireFor(this.meta.url);
    return Object.assign((specifier: string) => {
      const runner = this.#runnerFor(specifier);
      return runner ? runner.require(specifier, this.file.lifted.url) : plain(specifier);
    }, plain);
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

function compile(lifted: LiftedFile, wanted: Set<number>): Function {
  const lines = lifted.code.split('\n');
  for (const [index, part] of lifted.parts.entries()) {
    if (part.lines !== undefined && !wanted.has(index)) lines.fill('', ...part.lines);
  }
  const map = { version: 3, sources: [lifted.url], names: [], mappings: `;${lifted.mappings}` };
  const code = [
    // Two functions, so that the file may declare these names itself.
    '((__lifted, babelHelpers, require, __filename, __dirname) => (async function () {',
    ...lines,
    '})())',
    `//# source${'MappingURL'}=data:application/json;base64,${Buffer.from(JSON.stringify(map)).toString('base64')}`,
  ];
  return evaluateAs(code.join('\n'), `${lifted.url}?lifted=${++evaluations}`);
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
  const { filename, dirname } = instance.meta;
  const run = compile(file.lifted, new Set(recipe.parts.map(([index]) => index)));
  await run(instance, { usingCtx }, instance.makeRequire(), filename, dirname);
  return instance.body(...locals);
}
