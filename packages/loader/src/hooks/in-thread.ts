// Before Node 22.15, the only public module hooks run on a thread of their own, which costs as much as a worker. Those
// versions no longer change, so this puts the hooks on Node's own loader instead. The inspector shows the way to it.
import Module, { type LoadFnOutput, type ResolveFnOutput } from 'node:module';
import { dependencyHooks } from '../dependencies.js';
import { load, resolve, resolveSync } from './module-hooks.js';

type ResolveContext = Parameters<typeof resolve>[1];
type Attributes = ResolveContext['importAttributes'];
type LoadContext = Parameters<typeof load>[1];

interface NodeLoader {
  loadCache: object;
  resolve(specifier: string, parentURL?: string, attributes?: Attributes): ResolveFnOutput | Promise<ResolveFnOutput>;
  resolveSync(specifier: string, parentURL?: string, attributes?: Attributes): ResolveFnOutput;
  load(url: string, context: LoadContext): Promise<LoadFnOutput>;
}

const HANDOVER = 'manycore.loader';

/** Throws without the inspector. Node's internal `require` is in the closure of any function of node:module. */
function findLoader(): NodeLoader {
  const session = new (process.getBuiltinModule('node:inspector').Session)();
  const handover = { fn: Module.syncBuiltinESMExports, scopes: [] as { object: { require?: NodeJS.Require } }[] };
  Reflect.set(globalThis, HANDOVER, handover);
  try {
    session.connect();
    // A session within the thread answers before `post` returns.
    session.post('Runtime.evaluate', { expression: `this['${HANDOVER}'].fn` }, (_, { result: { objectId } }) => {
      session.post('Runtime.getProperties', { objectId: objectId!, ownProperties: true }, (_, found) => {
        session.post('Runtime.callFunctionOn', {
          objectId: found.internalProperties!.find(({ name }) => name === '[[Scopes]]')!.value!.objectId,
          functionDeclaration: `function () { globalThis['${HANDOVER}'].scopes = Array.from(this); }`,
        });
      });
    });
  } finally {
    session.disconnect();
    Reflect.deleteProperty(globalThis, HANDOVER);
  }
  const { require } = handover.scopes.find(({ object }) => Object.hasOwn(object, 'require'))!.object;
  return require!('internal/modules/esm/loader').getOrInitializeCascadedLoader();
}

/** False if Node's loader is out of reach. Hooks that others register come between these and Node's own steps. */
export function hookInThread(): boolean {
  let loader: NodeLoader;
  let next: Omit<NodeLoader, 'loadCache'>;
  try {
    loader = findLoader();
    next = {
      resolve: loader.resolve.bind(loader),
      resolveSync: loader.resolveSync.bind(loader),
      load: loader.load.bind(loader),
    };
  } catch {
    return false;
  }
  // require() fails on a module that an import is still loading, so the compiler's modules are kept apart from the program's.
  const ownCache = Reflect.construct(loader.loadCache.constructor, []) as object;
  dependencyHooks.around = (require) => {
    const { loadCache } = loader;
    loader.loadCache = ownCache;
    try {
      return require();
    } finally {
      loader.loadCache = loadCache;
    }
  };
  const contextOf = (parentURL?: string) => ({ parentURL, conditions: [] }) as unknown as ResolveContext;
  loader.resolve = async (specifier, parent, attributes) =>
    resolve(`${specifier}`, contextOf(parent), async (request, context) =>
      next.resolve(request, context!.parentURL, attributes),
    );
  loader.resolveSync = (specifier, parent, attributes) =>
    resolveSync(`${specifier}`, contextOf(parent), (request, { parentURL }) =>
      next.resolveSync(request, parentURL, attributes),
    );
  loader.load = async (url, context) => ({
    responseURL: url,
    ...(await load(url, context, () => next.load(url, context))),
  });
  return true;
}
