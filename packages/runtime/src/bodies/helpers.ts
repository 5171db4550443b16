// The functions that compilers add to a file for newer syntax. They keep at most a cache, so they travel with a body as text.
import { types } from 'node:util';
import { inspectClosure, lookUp } from './closure.js';
import type { FreeName } from './free-names.js';
import { isLiftedFile } from './lifted/file-instance.js';
import { type Binding, BUILT_INS } from './recipe.js';
import { readSource } from './source.js';

const HELPERS = [
  // esbuild
  '__(name|publicField|private(Add|Get|Set|Method|In|Wrapper)|using|callDispose|async|yieldStar|forAwait)',
  '__(spreadValues|spreadProps|objRest|toESM|pow)',
  // TypeScript and tslib
  '__(import(Star|Default)|awaiter|await|generator|async(Generator|Delegator|Values)|rest|assign|values|read|extends)',
  '__(spreadArray|makeTemplateObject|setFunctionName|propKey|addDisposableResource|disposeResources)',
  '__(classPrivateField(Get|Set|In)|esDecorate|runInitializers|decorate|metadata|param|rewriteRelativeImportExtension)',
  // Babel and oxc
  '_(usingCtx|defineProperty|interopRequire(Wildcard|Default)|asyncToGenerator|asyncIterator|awaitAsyncGenerator)',
  '_(wrapAsyncGenerator|objectSpread|objectWithoutProperties|slicedToArray|toConsumableArray|typeof)',
  '_(createForOfIteratorHelper|classCallCheck|createClass)',
  // swc
  '_(define_property|interop_require_(wildcard|default)|async_to_generator|object_spread(_props)?|ts_\\w+)',
];
const HELPER_NAME = new RegExp(`^(${HELPERS.join('|')})\\d*$`);

/** esbuild's `__name`, however it was renamed. */
const NAMING_HELPER =
  /^\(([\w$]+), ?([\w$]+)\) ?=> ?[\w$]+\(\1, ?"name", ?\{ ?value(: ?\2)?, ?configurable: ?(true|!0) ?\}\)$/;
export const NAMING: Binding = {
  kind: 'helper',
  expression: '(target, value) => Object.defineProperty(target, "name", { value, configurable: true })',
  bindings: [],
};

/** The loader's `__lifted`, for a body that was not itself lifted. The bodies that it spawns are inline ones. */
const UNLIFTED: Binding = {
  kind: 'helperModule',
  members: [
    ['mark', { kind: 'helper', expression: '(_, body) => body', bindings: [] }],
    ['import', { kind: 'import' }],
    ['meta', { kind: 'importMeta' }],
  ],
};

const textOf = (fn: Function) => Function.prototype.toString.call(fn);

/** Undefined unless the variable holds a helper, or a module of which the body uses only helpers. */
export function bindHelper(name: string, use: FreeName, value: object): Binding | undefined {
  if (isLiftedFile(value)) return UNLIFTED;
  if (typeof value === 'function') {
    if (NAMING_HELPER.test(textOf(value))) return NAMING;
    return HELPER_NAME.test(name) ? copyHelper(name, value, []) : undefined;
  }
  const members: [string, Binding][] = [];
  for (const member of use.members) {
    if (member !== 'default' && !HELPER_NAME.test(member)) return undefined;
    const fn: unknown = Reflect.get(value, member);
    if (typeof fn !== 'function') return undefined;
    const ownName = member === 'default' ? fn.name : member;
    const helper = HELPER_NAME.test(ownName) ? copyHelper(ownName, fn, []) : undefined;
    if (helper === undefined) return undefined;
    members.push([member, helper]);
  }
  return members.length > 0 ? { kind: 'helperModule', members } : undefined;
}

/** By name, since under Jest a file has built-ins of its own. */
function builtIn(fn: Function): Binding | undefined {
  if (!textOf(fn).endsWith('{ [native code] }')) return undefined;
  const owners = Object.keys(BUILT_INS) as (keyof typeof BUILT_INS)[];
  const valueIn = (owner: keyof typeof BUILT_INS) => Object.getOwnPropertyDescriptor(BUILT_INS[owner], fn.name)?.value;
  const owner =
    owners.find((each) => valueIn(each) === fn) ?? owners.find((each) => typeof valueIn(each) === 'function');
  return owner && { kind: 'builtIn', owner, member: fn.name };
}

/** Copies a helper with the helpers and built-ins that it uses. */
function copyHelper(name: string, fn: Function, callers: Function[]): Binding | undefined {
  const native = builtIn(fn);
  if (native !== undefined || callers.includes(fn)) return native;
  const source = readSource(textOf(fn));
  const closure = source && inspectClosure(fn);
  if (!source || !closure) return undefined;
  let { expression } = source;
  const bindings: [string, Binding][] = [];
  // Many replace themselves at their first call, which takes a variable: the name of a function expression is constant.
  const declared = /^function ([\w$]+)/.exec(expression)?.[1];
  const selves = new Set(declared === undefined ? [] : [declared]);
  if (declared !== undefined) expression = `function ${expression.slice(expression.indexOf('('))}`;
  const caches: string[] = [];
  for (const outer of source.names.keys()) {
    const variable = lookUp(closure.scopes, outer);
    if (variable === undefined) continue;
    const { value } = variable;
    if (value === fn || outer === name) selves.add(outer);
    else if (value === undefined) caches.push(outer);
    else if (types.isWeakMap(value)) caches.push(`${outer} = new WeakMap()`);
    else {
      const binding = typeof value === 'function' && copyHelper(outer, value, [...callers, fn]);
      if (!binding) return undefined;
      bindings.push([outer, binding]);
    }
  }
  const variables = [...selves, ...caches];
  if (variables.length > 0) expression = `((${variables.join()}) => ${[...selves, expression].join(' = ')})()`;
  return { kind: 'helper', expression, bindings };
}
