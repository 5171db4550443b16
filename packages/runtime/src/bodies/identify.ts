import { types } from 'node:util';
import { runInNewContext } from 'node:vm';
import { libraries, type LibraryName, type Namespace } from './library.js';

type Capture = (api: Function, depth: number) => NodeJS.CallSite[];
let capture: Capture | undefined;

/** The innermost `depth` frames of the code that called `api`. None if `api` is not on the stack. */
export function callersOf(api: Function, depth: number): NodeJS.CallSite[] {
  // A context of its own has its own Error: the program's may be frozen, or hooked by a source-map library.
  capture ??= runInNewContext(`
    Error.prepareStackTrace = (_, frames) => frames;
    (api, depth) => {
      const holder = {};
      Error.stackTraceLimit = depth;
      Error.captureStackTrace(holder, api);
      return holder.stack;
    }`) as Capture;
  const frames = capture(api, depth);
  return Array.isArray(frames) ? frames : [];
}

/** Equal for two calls made from the same place through the same `depth` frames; empty if that is unknown. */
export function siteKey(api: Function, depth: number): string {
  const frames = callersOf(api, depth);
  let key = '';
  for (let i = 0; i < frames.length; i++) {
    const frame = frames[i];
    // Deno has no getPosition.
    key += `${frame.getFileName()}:${frame.getPosition?.() ?? `${frame.getLineNumber()}:${frame.getColumnNumber()}`} `;
  }
  return key;
}

/** `file:line:column` of the call, as the program's own stack traces would show it. */
export function describeSite(api: Function): string {
  const holder: { stack?: unknown } = {};
  Error.captureStackTrace(holder, api);
  const [, named, bare] = /^\s+at (?:.*? \((.+:\d+:\d+)\)|(.+:\d+:\d+))$/m.exec(String(holder.stack)) ?? [];
  return named ?? bare ?? 'an unknown place';
}

/** `file:line`, without the folders. */
export function shortPlace(file: string, line: number): string {
  return `${file.startsWith('data:') ? 'data' : file.replace(/\?.*/, '').split(/[\\/]/).at(-1)}:${line}`;
}

// Tells the package's own exports from a user's values.

/** All that the public module at `url`, which this thread has loaded, exports. */
export function namespaceAt(url: string): Namespace {
  const namespaces = libraries.get(url)!;
  return namespaces.length > 1 ? Object.assign({}, ...namespaces) : namespaces[0];
}

const provided = () => Array.from(libraries.keys(), (url) => [url, namespaceAt(url)] as const);

/** The export or namespace that `value` is. Names play no part, so renaming and minifying do no harm. */
export function identifyLibraryValue(value: object): LibraryName | undefined {
  let widest: { url: string; size: number } | undefined;
  for (const [url, namespace] of provided()) {
    const members = Object.keys(namespace);
    const member = members.find((name) => namespace[name] === value);
    if (member !== undefined) return { url, member };
    if (members.length > (widest?.size ?? 0) && hasAll(value, namespace, members))
      widest = { url, size: members.length };
  }
  return widest && { url: widest.url };
}

/** Compilers and test runners wrap a namespace in a copy or a proxy, so it is known by what it holds. */
function hasAll(value: object, namespace: Namespace, members: string[]): boolean {
  try {
    return members.every((name) => name in value && Reflect.get(value, name) === namespace[name]);
  } catch (error) {
    // A revoked proxy, or a namespace that is still initialising, is not the library.
    if (types.isProxy(value) || types.isModuleNamespaceObject(value)) return false;
    throw error;
  }
}

/** Without the inspector there is only the spelling to go by: an export's name, or `anything.Export`. */
export function guessLibraryName(name: string, members: Set<string>): LibraryName | undefined {
  const isImportAlias = /manycore|^__vi(te_ssr)?_import_\d+__$/.test(name);
  for (const [url, namespace] of provided()) {
    if (Object.hasOwn(namespace, name)) return { url, member: name };
    if (isImportAlias && members.size > 0 && [...members].every((member) => member in namespace)) return { url };
  }
  return undefined;
}
