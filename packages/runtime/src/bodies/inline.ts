// The slow path for an inline body: checks that it is isolated, and writes its recipe.
// @lazy: a program that has only entries, and most workers, never get here.
import { findSourceMap } from 'node:module';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { warn } from '../output/streams.js';
import { inspectClosure, lookUp } from './closure.js';
import type { FreeName } from './free-names.js';
import { bindHelper, NAMING } from './helpers.js';
import { callersOf, guessLibraryName, identifyLibraryValue, shortPlace } from './identify.js';
import { shareSourceMap } from './modules.js';
import { type Binding, madeFor, parentUrls, storeRecipe } from './recipe.js';
import { notIsolated, type Refusal } from './refusals.js';
import { IMPORT, IMPORT_META, type Source } from './source.js';

/** How far up the stack the body's own file is looked for. */
const DEEPEST_WRAPPER = 8;

let warnedOfNoInspector = false;

export { readSource } from './source.js';

export interface Examined {
  id: number;
  /** How many frames lead from the call to the file that the body is written in. */
  depth: number;
  /** `file:line`. */
  where: string;
}

export function examineInline(body: Function, name: string, source: Source, api: Function): Examined {
  const closure = inspectClosure(body);
  if (!closure && source.names.size > 0 && !warnedOfNoInspector) {
    warnedOfNoInspector = true;
    warn(
      "node:inspector is not available, so an inline body's outer names are judged by their spelling: " +
        'a variable of yours that is named like a global or a manycore export is taken for that. entry() is not affected.',
    );
  }
  const callers = Array.from(callersOf(api, DEEPEST_WRAPPER), (frame) => frame.getFileName() ?? '');
  // What `new Function` made is in no file, which spares the search.
  const written = closure && !/^(async )?function\*? anonymous\(/.test(source.expression) && closure.place;
  const found = written || { file: callers[0] || '[body]', line: 0, column: source.anchor };
  const parentUrl = parentUrls.get(found.file) ?? toUrl(found.file);

  const { bindings, refusals } = resolveNames(source, closure?.scopes);
  if (refusals.length > 0) throw notIsolated(refusals, body, closure && !written ? '' : parentUrl, api);

  const place = { ...found, column: found.column - source.anchor - source.shift };
  const sourceMap = shareSourceMap(found.file);
  const id = storeRecipe({ name, expression: source.expression, bindings, place, sourceMap, parentUrl });
  const depth = Math.max(1, callers.findIndex((file) => toUrl(file) === toUrl(found.file)) + 1);
  const original = findSourceMap(found.file)?.findEntry(found.line, found.column);
  const line = original && 'originalLine' in original ? original.originalLine : found.line;
  const file = original && 'originalSource' in original ? original.originalSource : found.file;
  return { id, depth, where: shortPlace(file, line + 1) };
}

/** Code from `node -e` or the REPL has a name but no file, and imports from the working directory. */
function toUrl(file: string): string {
  return /^(file|data|https?):/.test(file) ? file : pathToFileURL(resolve(file)).href;
}

// Decides, for each outer name of a body, how another thread can supply it, or that it cannot.

/** Names that stand for syntax, or for something that a tool put in. */
const BY_NAME: [RegExp, Binding][] = [
  [/^__vite_ssr_dynamic_import__$/, { kind: 'viteImport' }],
  [/^__vite_ssr_import_meta__$/, { kind: 'importMeta' }],
  [/^cov_[a-z\d]{6,}$/, { kind: 'coverage' }],
];

/** The variables in which bundlers and Vite keep an imported module. */
const MODULE_ALIAS = /^(__vi(te_ssr)?_import_\d+__|import_\w+|\w+__WEBPACK_IMPORTED_MODULE_\d+__)$/;
/** Those of TypeScript and Babel in CommonJS, which a user's variable may resemble. */
const COMMONJS_ALIAS = /^(exports|\w+_\d+|_\w+)$/;
/** All that Babel leaves of an async function, for an old target. */
const FORWARDER = /\{\s*return (_[\w$]+)\.apply\(this, arguments\);?\s*\}$/;

const isObject = (value: unknown): value is object => Object(value) === value;

/** `scopes` is undefined where the closure cannot be seen. */
function resolveNames(source: Source, scopes: object[] | undefined) {
  const bindings: [string, Binding][] = [];
  const refusals: Refusal[] = source.keyword ? [{ name: source.keyword, reason: 'keyword' }] : [];
  for (const [name, use] of source.names) {
    const outcome = bindByName(name) ?? (scopes ? bindByValue(name, use, scopes) : bindBySpelling(name, use));
    if (outcome === 'global') continue;
    if (typeof outcome === 'object') bindings.push([name, outcome]);
    else if (FORWARDER.exec(source.expression)?.[1] === name) refusals.push({ name, reason: 'lowered' });
    else {
      const scope = scopes && lookUp(scopes, name)?.scope;
      const mayBeTopLevel = outcome !== 'undeclared' && (!scope || isOutermost(scope, scopes));
      const isAlias = MODULE_ALIAS.test(name) || (COMMONJS_ALIAS.test(name) && outcome === 'code');
      for (const each of isAlias && use.members.size > 0 ? use.members : [name]) {
        const reason = isAlias ? 'code' : outcome;
        refusals.push({ name: each === 'default' ? `${name}.default` : each, reason, mayBeTopLevel });
      }
    }
  }
  return { bindings, refusals };
}

/** Vite puts a block inside the function that it wraps a module in. */
const isOutermost = (scope: object, scopes: object[]) =>
  scopes.slice(scopes.indexOf(scope) + 1).every((outer) => Object.keys(outer).every((name) => name.startsWith('__')));

type Outcome = Binding | 'global' | Refusal['reason'];

function bindByName(name: string): Binding | undefined {
  if (name === IMPORT) return { kind: 'import' };
  if (name === IMPORT_META) return { kind: 'importMeta' };
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
}

function bindByValue(name: string, use: FreeName, scopes: object[]): Outcome {
  const variable = lookUp(scopes, name) ?? scriptVariable(name);
  // `node -e` and the REPL have a global `require`, which a worker has not.
  if (!variable && name === 'require' && name in globalThis) return { kind: 'require' };
  if (!variable) return name in globalThis || use.probed ? 'global' : 'undeclared';
  const { value } = variable;
  if (!isObject(value)) return 'variable';
  const library = identifyLibraryValue(value);
  if (library) return { kind: 'library', ...library };
  // tsx keeps `import.meta` of a CommonJS file in a variable.
  if (/^import_meta\d*$/.test(name)) return { kind: 'importMeta' };
  return (
    madeFor.get(value) ??
    bindRequire(name, value) ??
    bindHelper(name, use, value) ??
    (isCode(value) ? 'code' : 'variable')
  );
}

/** A `require`, which is also what compilers make of `import()` in CommonJS. One from `createRequire` may start anywhere. */
function bindRequire(name: string, value: object): Binding | undefined {
  if (!/^(__)?require\d*$/.test(name) || typeof value !== 'function') return undefined;
  const { resolve: resolver } = value as Partial<NodeJS.Require>;
  return typeof resolver === 'function' ? { kind: 'require', folder: resolver.paths?.('./')?.[0] } : undefined;
}

/** A function or a module, neither of which could be passed as an argument. A served object is frozen, and could. */
function isCode(value: object): boolean {
  if (typeof value === 'function' || types.isModuleNamespaceObject(value)) return true;
  if (Object.isFrozen(value)) return false;
  // Under Jest a plain object has the prototype of another realm.
  const prototype: object | null = Object.getPrototypeOf(value);
  if (prototype !== null && Object.getPrototypeOf(prototype) !== null) return false;
  const fields = Object.getOwnPropertyDescriptors(value);
  return '__esModule' in fields || Object.values(fields).some((field) => typeof field.value === 'function');
}

/** A classic script's top-level `var` or function is a property of the global object, but no global of a worker. */
function scriptVariable(name: string): { value: unknown } | undefined {
  const property = Object.getOwnPropertyDescriptor(globalThis, name);
  return property?.enumerable && property.writable && !property.configurable ? { value: property.value } : undefined;
}

function bindBySpelling(name: string, use: FreeName): Outcome {
  if (name === '__name') return NAMING;
  if (name === 'require') return { kind: 'require' };
  const library = guessLibraryName(name, use.members);
  if (library) return { kind: 'library', ...library };
  return name in globalThis || use.probed ? 'global' : 'variable';
}
