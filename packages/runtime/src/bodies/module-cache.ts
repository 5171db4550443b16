// Node keeps a module's failure for the life of the thread, and has no public way to drop it. Importing under another URL
// would not reach a failed import of that module, and would keep every attempt. So this goes to the cache itself, which
// the inspector shows in the closure of a function of node:module. Where it does not, failures stay cached.
// @lazy: only once a module has failed, or a task may import one.
import Module from 'node:module';
import { types } from 'node:util';
import { inspectClosure, lookUp } from './closure.js';

/** One module in Node's cache. */
interface Job {
  module?: { getStatus(): number };
  /** The jobs of its imports, or a promise of them. */
  linked?: unknown;
  instantiated?: unknown;
}

interface Internals {
  loader: {
    import(...request: unknown[]): Promise<unknown>;
    /** By URL, then by `type` attribute. */
    loadCache: Map<string, Record<string, Job | undefined>>;
  };
  getPromiseDetails(promise: unknown): [state: number, result?: unknown];
}

const [PENDING, REJECTED] = [0, 2];
const [UNINSTANTIATED, EVALUATING, ERRORED] = [0, 3, 5];

const statusOf = (job: Job) => job.module?.getStatus() ?? UNINSTANTIATED;

let internals: Internals | null | undefined;

/** Null without the inspector, and on another runtime. */
export function nodeInternals(): Internals | null {
  if (internals !== undefined) return internals;
  try {
    const require = lookUp(inspectClosure(Module.syncBuiltinESMExports)!.scopes, 'require')!.value as NodeJS.Require;
    const loader = require('internal/modules/esm/loader').getOrInitializeCascadedLoader();
    const { getPromiseDetails } = require('internal/bootstrap/realm').internalBinding('util');
    return (internals = types.isMap(loader.loadCache) && getPromiseDetails ? { loader, getPromiseDetails } : null);
  } catch {
    return (internals = null);
  }
}

/** Drops the modules that failed and those that import them. False if some are still loading, and may yet fail. */
export function forgetFailedModules(): boolean {
  const node = nodeInternals();
  if (node === null) return true;
  const { loadCache } = node.loader;
  const detailsOf = (value: unknown) => (types.isPromise(value) ? node.getPromiseDetails(value) : [undefined, value]);
  const hasStep = (job: Job, state: number) =>
    [job.linked, job.instantiated].some((step) => detailsOf(step)[0] === state);
  const importsOf = (job: Job) => {
    const [state, jobs] = detailsOf(job.linked);
    return state === REJECTED ? [] : Array.from((jobs ?? []) as ArrayLike<Job>);
  };

  const all = new Set<Job>();
  for (const byType of loadCache.values()) for (const job of Object.values(byType)) if (job) all.add(job);
  const importers = new Map<Job, Job[]>();
  const dropped = new Set<Job>();
  let isBusy = false;
  for (const job of all) {
    for (const imported of importsOf(job)) {
      all.add(imported);
      if (!importers.get(imported)?.push(job)) importers.set(imported, [job]);
    }
    // What require() loads is linked at once, so if it is not, that has failed.
    const isUnlinkable = job.constructor.name === 'ModuleJobSync' && statusOf(job) === UNINSTANTIATED;
    if (statusOf(job) === ERRORED || hasStep(job, REJECTED) || isUnlinkable) dropped.add(job);
    isBusy ||= hasStep(job, PENDING) || statusOf(job) === EVALUATING;
  }
  // A missing export is the fault of a module that has not run. It is read again, unless another import may be using it.
  for (const job of isBusy ? [] : dropped) {
    if (statusOf(job) !== UNINSTANTIATED) continue;
    for (const imported of importsOf(job)) if (statusOf(imported) < EVALUATING) dropped.add(imported);
  }
  for (const job of dropped) for (const importer of importers.get(job) ?? []) dropped.add(importer);

  for (const byType of loadCache.values()) {
    for (const type in byType) if (dropped.has(byType[type]!)) byType[type] = undefined;
  }
  return !isBusy;
}
