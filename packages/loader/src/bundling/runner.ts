// Evaluates the modules that a bundle carries as text. The function goes into the bundle as text too, so it may use
// only globals. It needs no module hooks and no files.
import type { CarriedModule, Runner, RunnerHost } from '#runtime:bodies';

type Namespace = Record<string, unknown>;
/** Work that yields each promise which it must wait for, and so stays synchronous where it can. */
type Steps<T> = Generator<Promise<unknown>, T, unknown>;
/** What as-function.ts makes of an ES module: it yields each specifier, and is given that module's namespace. */
type Evaluation = Generator<string, void, unknown> | AsyncGenerator<string, void, unknown>;

interface Instance {
  /** An ES module's namespace, or what a CommonJS module exports. */
  exports: unknown;
  pending?: Promise<unknown>;
  waitsFor?: Instance;
}

export function createRunner(host: RunnerHost): Runner {
  const { isBuiltin } = process.getBuiltinModule('node:module');
  const modules = new Map<string, CarriedModule>();
  const instances = new Map<string, Instance>();

  function add(table: Record<string, CarriedModule>): void {
    for (const [key, module] of Object.entries(table)) {
      const known = modules.get(key);
      const imports = { ...known?.imports, ...module.imports };
      modules.set(key, { ...module, ...known, imports, requires: { ...known?.requires, ...module.requires } });
    }
  }

  /** The key of the module, or undefined if it is for Node to load. */
  function find(specifier: string, from: string, kind: 'imports' | 'requires'): string | undefined {
    const links = modules.get(from)?.[kind];
    const key = links && Object.hasOwn(links, specifier) ? links[specifier] : host.keyOf?.(specifier, from);
    const module = key === undefined ? undefined : modules.get(key);
    if (module?.code === undefined) return undefined;
    const isEntered = module.package && !modules.get(from)?.package;
    return isEntered && host.isInstalled?.(specifier, module.package!) ? undefined : key;
  }

  function drive<T>(steps: Steps<T>, step = steps.next()): T | Promise<T> {
    if (step.done) return step.value;
    return step.value.then(
      (value) => drive(steps, steps.next(value)),
      (error) => drive(steps, steps.throw(error)),
    );
  }

  function expose(namespace: Namespace, getters: Record<string, () => unknown>): void {
    for (const name of Object.keys(getters))
      Object.defineProperty(namespace, name, { get: getters[name], enumerable: true });
  }

  function* evaluate(key: string, instance: Instance): Steps<void> {
    const { code, isCommonJs } = modules.get(key)!;
    const meta = host.metaOf(key);
    const namespace = instance.exports as Namespace;
    const context = {
      meta,
      same: (value: unknown) => value,
      import: (specifier: string, options?: ImportCallOptions) => importModule(String(specifier), key, options),
      export: (getters: Record<string, () => unknown>) => expose(namespace, getters),
      exportAll(other: Namespace) {
        const names = Object.keys(other).filter((name) => name !== 'default' && !Object.hasOwn(namespace, name));
        for (const name of names) expose(namespace, { [name]: () => other[name] });
      },
    };
    try {
      const run = host.compile(code!, key);
      const require = Object.assign((specifier: string) => requireModule(specifier, key), host.require);
      if (isCommonJs)
        return void run.call(namespace, namespace, require, instance, meta.filename, meta.dirname, context);
      Object.defineProperty(namespace, '__esModule', { value: true, configurable: true });
      const evaluation = run(context, require) as Evaluation;
      for (let imported; ;) {
        const next = evaluation.next(imported);
        const step = (next instanceof Promise ? yield next : next) as IteratorResult<string>;
        if (step.done) return;
        imported = yield* namespaceOf(step.value, key, instance);
      }
    } catch (error) {
      // So that a later import tries again.
      instances.delete(key);
      throw error;
    } finally {
      instance.pending = undefined;
    }
  }

  function start(key: string): Instance {
    let instance = instances.get(key);
    if (instance === undefined) {
      const started = (instance = { exports: {} } as Instance);
      instances.set(key, started);
      started.pending = host.asModuleCode(() => drive(evaluate(key, started))) || undefined;
    }
    return instance;
  }

  function* namespaceOf(
    specifier: string,
    from: string,
    importer?: Instance,
    options?: ImportCallOptions,
  ): Steps<unknown> {
    const key = find(specifier, from, 'imports');
    if (key === undefined) {
      if (!isBuiltin(specifier)) return yield host.import(specifier, options);
      const builtin = host.require(specifier);
      return Object.defineProperties({ default: builtin }, Object.getOwnPropertyDescriptors(builtin));
    }
    const instance = start(key);
    let last: Instance | undefined = instance;
    while (last && last !== importer) last = last.waitsFor;
    // A module does not wait for one that waits for it.
    if (instance.pending && last === undefined) {
      if (importer) importer.waitsFor = instance;
      yield instance.pending;
    }
    if (!modules.get(key)!.isCommonJs) return instance.exports;
    const exported = Object(instance.exports) as Namespace;
    const isCompiled = exported['__esModule'] && !modules.get(from)?.importsAsNode;
    const namespace = { default: isCompiled ? exported.default : instance.exports };
    for (const name of Object.getOwnPropertyNames(exported)) {
      if (name !== 'default') expose(namespace, { [name]: () => exported[name] });
    }
    return namespace;
  }

  async function importModule(specifier: string, from: string, options?: ImportCallOptions): Promise<unknown> {
    // A module that calls import() at its top level finishes first.
    await undefined;
    return drive(namespaceOf(specifier, from, undefined, options));
  }

  function requireModule(specifier: string, from: string): unknown {
    const key = find(specifier, from, 'requires');
    if (key === undefined) return host.require(specifier);
    const { pending, exports } = start(key);
    if (pending === undefined) return exports;
    throw new Error(`${key} loads asynchronously, so ${from} cannot require() it in a worker: use import()`);
  }

  return { add, import: importModule, require: requireModule };
}
