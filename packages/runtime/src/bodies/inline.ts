// The slow path for an inline body: checks that it is isolated, and writes its recipe.
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { IsolationError } from '../errors.js';
import { warn } from '../output/streams.js';
import { inspectClosure, lookUp } from './closure.js';
import type { FreeName } from './free-names.js';
import { callersOf, describeSite, guessLibraryName, identifyLibraryValue } from './identify.js';
import { shareSourceMap } from './modules.js';
import { type Binding, madeFor, parentUrls, storeRecipe } from './recipe.js';
import { IMPORT, IMPORT_META, parseSource, type Source } from './source.js';

/** How far up the stack the body's own file is looked for. */
const DEEPEST_WRAPPER = 8;

let warnedOfNoInspector = false;

export interface Examined {
  id: number;
  /** How many frames lead from the call to the file that the body is written in. */
  depth: number;
}

export function examineInline(body: Function, name: string, source: Source, api: Function): Examined {
  if (source.keyword) throw usesKeyword(source.keyword, api);
  const closure = inspectClosure(body);
  if (!closure && source.names.size > 0 && !warnedOfNoInspector) {
    warnedOfNoInspector = true;
    warn(
      "node:inspector is not available, so an inline body's outer names are judged by their spelling: " +
        'a variable of yours that is named like a global or a manycore export is taken for that. entry() is not affected.',
    );
  }
  const { bindings, refusals } = resolveNames(source, closure?.scopes);
  if (refusals.length > 0) throw notIsolated(refusals, api);

  const callers = Array.from(callersOf(api, DEEPEST_WRAPPER), (frame) => frame.getFileName() ?? '');
  const found = closure?.place ?? { file: callers[0] || '[body]', line: 0, column: source.anchor };
  const parentUrl = parentUrls.get(found.file) ?? toUrl(found.file);
  const place = { ...found, column: found.column - source.anchor - source.shift };
  const sourceMap = shareSourceMap(found.file);
  const id = storeRecipe({ name, expression: source.expression, bindings, place, sourceMap, parentUrl });
  return { id, depth: Math.max(1, callers.findIndex((file) => toUrl(file) === toUrl(found.file)) + 1) };
}

/** Code from `node -e` or the REPL has a name but no file, and imports from the working directory. */
function toUrl(file: string): string {
  return /^(file|data|https?):/.test(file) ? file : pathToFileURL(resolve(file)).href;
}

function isolationError(problem: string, api: Function): IsolationError {
  const error = new IsolationError(`the body given at ${describeSite(api)} ${problem}`);
  Error.captureStackTrace(error, api);
  return error;
}

function usesKeyword(keyword: string, api: Function): IsolationError {
  return isolationError(
    `uses \`${keyword}\` of the code around it, which cannot follow it to another thread. Pass what it needs as arguments.`,
    api,
  );
}

const REMEDIES: Record<Refusal['reason'], (names: string) => string> = {
  variable: (names) => `Pass ${names} as an argument.`,
  code: (names) =>
    `Define or \`await import()\` ${names} inside the body, move the body to a module and use entry(), ` +
    'or run with --import manycore/register, which lets a body use the imports and top-level functions of its file.',
  undeclared: (names) =>
    `Declare ${names} in the body or, for a global that only the worker has, go through globalThis.`,
};

function notIsolated(refusals: Refusal[], api: Function): IsolationError {
  const list = (some: Refusal[]) => some.map(({ name }) => `\`${name}\``).join(', ');
  const remedies = Object.entries(REMEDIES).flatMap(([reason, remedy]) => {
    const affected = refusals.filter((refusal) => refusal.reason === reason);
    return affected.length > 0 ? remedy(list(affected)) : [];
  });
  const noun = refusals.length > 1 ? 'names' : 'name';
  return isolationError(
    `uses the outer ${noun} ${list(refusals)}, which cannot follow it to another thread. ${remedies.join(' ')}`,
    api,
  );
}

// Decides, for each outer name of a body, how another thread can supply it, or that it cannot.

export interface Refusal {
  /** As the user wrote it. */
  name: string;
  reason: 'variable' | 'code' | 'undeclared';
}

export interface Resolution {
  bindings: [string, Binding][];
  refusals: Refusal[];
}

/** Names that stand for syntax, or for something that a tool put in. */
const BY_NAME: [RegExp, Binding][] = [
  [/^__vite_ssr_dynamic_import__$/, { kind: 'viteImport' }],
  [/^__vite_ssr_import_meta__$/, { kind: 'importMeta' }],
  [/^cov_[a-z\d]{6,}$/, { kind: 'coverage' }],
];

/** What esbuild, TypeScript, oxc and Babel call the helpers behind newer syntax. */
const HELPER_NAME = new RegExp(
  '^(__(name|publicField|private(Add|Get|Set|Method|In|Wrapper)|using|callDispose|async|asyncGenerator|await|' +
    'yieldStar|forAwait|spreadValues|spreadProps|objRest|toESM|importStar|awaiter|asyncValues|rest|setFunctionName|' +
    'addDisposableResource|disposeResources|classPrivateField(Get|Set|In))|_usingCtx|_defineProperty)\\d*$',
);
/** esbuild's `__name`, however it was renamed. */
const NAMING_HELPER =
  /^\(([\w$]+), ?([\w$]+)\) ?=> ?[\w$]+\(\1, ?"name", ?\{ ?value(: ?\2)?, ?configurable: ?(true|!0) ?\}\)$/;
const NAMING: Binding = {
  kind: 'helper',
  expression: '(target, value) => Object.defineProperty(target, "name", { value, configurable: true })',
  bindings: [],
};
/** With one of these in the body, `require` is what a compiler made of `import()`. */
const IMPORT_INTEROP = /^__(toESM|importStar)\d*$/;
/** The variables in which compilers keep an imported module. */
const MODULE_ALIAS = /^(__vi(te_ssr)?_import_\d+__|import_\w+|\w+__WEBPACK_IMPORTED_MODULE_\d+__)$/;

const isObject = (value: unknown): value is object => Object(value) === value;

/** `scopes` is undefined where the closure cannot be seen. */
function resolveNames(source: Source, scopes: object[] | undefined): Resolution {
  const resolution: Resolution = { bindings: [], refusals: [] };
  const lowersImport = [...source.names.keys()].some((name) => IMPORT_INTEROP.test(name));
  for (const [name, use] of source.names) {
    const outcome =
      name === 'require' && lowersImport
        ? ({ kind: 'require' } as const)
        : (bindByName(name) ?? (scopes ? bindByValue(name, use, scopes) : bindBySpelling(name, use)));
    if (outcome === 'global') continue;
    if (typeof outcome === 'object') resolution.bindings.push([name, outcome]);
    else {
      const names = MODULE_ALIAS.test(name) && use.members.size > 0 ? [...use.members] : [name];
      const reason = MODULE_ALIAS.test(name) ? 'code' : outcome;
      for (const each of names)
        resolution.refusals.push({ name: each === 'default' ? `${name}.default` : each, reason });
    }
  }
  return resolution;
}

type Outcome = Binding | 'global' | Refusal['reason'];

function bindByName(name: string): Binding | undefined {
  if (name === IMPORT) return { kind: 'import' };
  if (name === IMPORT_META) return { kind: 'importMeta' };
  return BY_NAME.find(([pattern]) => pattern.test(name))?.[1];
}

function bindByValue(name: string, use: FreeName, scopes: object[]): Outcome {
  const variable = lookUp(scopes, name) ?? scriptVariable(name);
  if (!variable) return name in globalThis || use.probed ? 'global' : 'undeclared';
  const { value } = variable;
  if (!isObject(value)) return 'variable';
  const library = identifyLibraryValue(value);
  if (library) return { kind: 'library', ...library };
  return madeFor.get(value) ?? bindHelper(name, use, value) ?? (isCode(value) ? 'code' : 'variable');
}

/** A function or a module, neither of which could be passed as an argument. A served object is frozen, and could. */
function isCode(value: object): boolean {
  if (typeof value === 'function' || types.isModuleNamespaceObject(value)) return true;
  if (Object.getPrototypeOf(value) !== Object.prototype || Object.isFrozen(value)) return false;
  return Object.values(Object.getOwnPropertyDescriptors(value)).some((field) => typeof field.value === 'function');
}

/** A classic script's top-level `var` or function is a property of the global object, but no global of a worker. */
function scriptVariable(name: string): { value: unknown } | undefined {
  const property = Object.getOwnPropertyDescriptor(globalThis, name);
  return property?.enumerable && property.writable && !property.configurable ? { value: property.value } : undefined;
}

function bindBySpelling(name: string, use: FreeName): Outcome {
  if (name === '__name') return NAMING;
  const library = guessLibraryName(name, use.members);
  if (library) return { kind: 'library', ...library };
  return name in globalThis || use.probed ? 'global' : 'variable';
}

function bindHelper(name: string, use: FreeName, value: object): Binding | undefined {
  if (typeof value === 'function') {
    if (NAMING_HELPER.test(Function.prototype.toString.call(value))) return NAMING;
    return HELPER_NAME.test(name) ? copyHelper(value, []) : undefined;
  }
  // tsx keeps `import.meta` of a CommonJS file in a variable.
  if (/^import_meta\d*$/.test(name)) return { kind: 'importMeta' };
  if (!MODULE_ALIAS.test(name) || use.members.size !== 1 || !use.members.has('default')) return undefined;
  const fn: unknown = Reflect.get(value, 'default');
  const helper = typeof fn === 'function' && HELPER_NAME.test(fn.name) ? copyHelper(fn, []) : undefined;
  return helper && { kind: 'helperModule', helper };
}

/** Helpers keep no state, so they can travel as text, with the helpers and built-ins that they use. */
function copyHelper(fn: Function, callers: Function[]): Binding | undefined {
  for (const [owner, object] of Object.entries({ Object, 'Object.prototype': Object.prototype, Reflect })) {
    const member = Object.getOwnPropertyNames(object).find(
      (key) => Object.getOwnPropertyDescriptor(object, key)!.value === fn,
    );
    if (member) return { kind: 'builtIn', owner: owner as 'Object', member };
  }
  const source = parseSource(Function.prototype.toString.call(fn));
  const closure = source && !callers.includes(fn) ? inspectClosure(fn) : undefined;
  if (!source || !closure) return undefined;
  const bindings: [string, Binding][] = [];
  for (const name of source.names.keys()) {
    const variable = lookUp(closure.scopes, name);
    if (!variable) continue;
    const binding = typeof variable.value === 'function' ? copyHelper(variable.value, [...callers, fn]) : undefined;
    if (!binding) return undefined;
    bindings.push([name, binding]);
  }
  return { kind: 'helper', expression: source.expression, bindings };
}
