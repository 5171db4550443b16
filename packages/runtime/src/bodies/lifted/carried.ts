// The modules that the plugin has put into a bundle as text: those that bodies import and, if the bundle has the library
// inlined, the library's own. Each table brings the runner that evaluates them.
import { existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInThisContext } from 'node:vm';
import { setEnvironmentData } from 'node:worker_threads';
import { asModuleCode } from '../../core/context.js';
import { callersOf } from '../identify.js';
import { libraries } from '../library.js';
import { importerFor, importMetaFor } from '../modules.js';
import type { ModuleTable, Runner, RunnerHost } from './format.js';
import { isLibrary, requireFrom, type TableReference } from './imports.js';

/** The plugin declares this beside the library's code when that goes into a bundle. It gives a table's JSON. */
declare const __MANYCORE_CARRIED__: (() => string) | undefined;

const isInlined = () => typeof __MANYCORE_CARRIED__ === 'function';

/** The URL of the file whose code called `callee`. */
export function callerUrl(callee: Function): string {
  const name = callersOf(callee, 1)[0]?.getFileName() ?? process.argv[1];
  return name.startsWith('file:') ? name : pathToFileURL(name).href;
}

/** Evaluates `code` under the name `url`, which must be new. Node finds a source map in it only if it comes from eval. */
export function evaluateAs(code: string, url: string): Function {
  // Node keeps such a map only while this is on.
  process.setSourceMapsEnabled(true);
  try {
    // oxlint-disable-next-line no-eval
    return (0, eval)(`${code}\n//# source${'URL'}=${url}`);
  } catch (error) {
    if (error instanceof EvalError) return runInThisContext(code, url);
    throw error;
  }
}

// The library's own modules.

const LIBRARY = 'manycore:carried';
const ROOT = 'package.json';

/** Set in a worker that was started from a bundle's text. */
const library = (globalThis as Record<symbol, (Runner & { url: string }) | undefined>)[Symbol.for(LIBRARY)];

/** A module that starts a worker from the text in this bundle. Undefined if there is no such text. */
export function carriedWorker(): URL | undefined {
  if (!isInlined()) return library && new URL(library.url);
  const bundleUrl = callerUrl(callerUrl).replace(/[?#].*/, '');
  const key = `${LIBRARY} ${bundleUrl}`;
  setEnvironmentData(key, __MANYCORE_CARRIED__!());
  // The modules get URLs below the bundle's, from where packages resolve as they do from the bundle.
  const source = `const load = process.getBuiltinModule, { runInThisContext } = load('node:vm');
    const table = JSON.parse(load('node:worker_threads').getEnvironmentData(${JSON.stringify(key)}));
    const bundleUrl = ${JSON.stringify(bundleUrl)}, base = bundleUrl + '/';
    const runner = runInThisContext(table.runner)({
      import: (specifier) => import(specifier),
      require: load('node:module').createRequire(bundleUrl),
      compile: (code, key) => runInThisContext(code, base + key),
      metaOf: (key) => ({ url: base + key, filename: load('node:url').fileURLToPath(base + key) }),
      keyOf: (specifier, from) => new URL(specifier, base + from).href.slice(base.length),
      asModuleCode: (fn) => fn(),
    });
    runner.add(table.modules);
    globalThis[Symbol.for('${LIBRARY}')] = { ...runner, ...import.meta };
    await runner.import('./dist/ractor/worker-main.js', '${ROOT}');`;
  return new URL(`data:text/javascript,${encodeURIComponent(source)}`);
}

/** The bundle's own thread has the library's public modules already, and all under one URL. */
const inlinedLibrary = (): object => Object.assign({}, ...[...libraries.values()].flat());

/** `import()` for the file at `url`, for which the library is the copy that runs this thread. */
export function importFrom(url: string, specifier: string, options?: ImportCallOptions): Promise<unknown> {
  if (isLibrary(specifier) && isInlined()) return Promise.resolve(inlinedLibrary());
  return isLibrary(specifier) && library ? library.import(specifier, ROOT) : importerFor(url)(specifier, options);
}

/** `require` likewise. */
export function requireFor(url: string): NodeJS.Require {
  const plain = requireFrom(url);
  return Object.assign((specifier: string) => {
    if (isLibrary(specifier) && isInlined()) return inlinedLibrary();
    return isLibrary(specifier) && library ? library.require(specifier, ROOT) : plain(specifier);
  }, plain);
}

// The modules that bodies import.

/** By the bundle's URL, so that a module exists once in a thread however many tables have it. */
const runners = new Map<string, Runner>();

function hostFor(bundleUrl: string): RunnerHost {
  const require = requireFor(bundleUrl);
  return {
    import: (specifier, options) => importFrom(bundleUrl, specifier, options),
    require,
    compile: (code, key) => evaluateAs(code, `${key}?carried`),
    metaOf: () => importMetaFor(bundleUrl),
    asModuleCode: (fn) => asModuleCode(undefined, fn),
    // The real thing has its other files too, such as WebAssembly.
    isInstalled(specifier, { name, version }) {
      if (specifier !== name && !specifier.startsWith(`${name}/`)) return false;
      const manifests = require.resolve.paths(name)?.map((folder) => join(folder, name, 'package.json'));
      const found = manifests?.find((path) => existsSync(path));
      return found !== undefined && JSON.parse(readFileSync(found, 'utf8')).version === version;
    },
  };
}

export function runnerOf({ bundleUrl }: TableReference, table: ModuleTable): Runner {
  let runner = runners.get(bundleUrl);
  if (runner === undefined)
    runners.set(bundleUrl, (runner = runInThisContext(table.runner!)(hostFor(bundleUrl)) as Runner));
  runner.add(table.modules);
  return runner;
}
