import type { ResourceLimits } from 'node:worker_threads';
import { settings } from '#runtime:basics';
import { checkDuration, checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import { checkName } from '#runtime:tasks';
import type { WorkerSetup } from '#runtime:workers';
import { checkLimits } from '../ractor/spawn.js';

export interface PoolOptions {
  /** How many calls may run at once. By default, the number of workers. */
  concurrency?: number;
  /** How many more may wait. A call beyond that gets `PoolFullError`. No limit by default. */
  maxQueue?: number;
  /** Shown in errors, profiles and traces. By default the body's name, or its file and line. */
  name?: string;
  /** Gives it workers of its own, so that a cancelled call is stopped even if it never waits. Every option below implies it. */
  dedicated?: boolean;
  /** What `node:worker_threads` gives as `workerData` on its workers. */
  workerData?: unknown;
  /** The environment of its workers, in place of the process's. */
  env?: Record<string, string | undefined>;
  /** Node's flags for its workers, in place of the process's. */
  execArgv?: string[];
  resourceLimits?: ResourceLimits;
  /** How many workers its `concurrency` calls share. By default, one each. */
  workers?: number;
  /** How many are started at once, and kept however idle they are. */
  minWorkers?: number;
  /** After how many milliseconds without a call a worker ends. By default, never. */
  idleTimeout?: number;
  /** Replaces a worker after this many calls, or once it uses more heap than this. */
  recycleAfter?: { calls?: number; heapBytes?: number };
}

/** The options of a pool that has workers of its own. */
export interface OwnWorkers {
  readonly most: number;
  readonly least: number;
  readonly idleTimeout: number;
  readonly calls: number;
  readonly heapBytes: number;
  readonly setup: WorkerSetup;
  /** Whether the pool decides how long they live. Otherwise each lasts until its event loop is empty. */
  readonly areManaged: boolean;
}

export interface PoolSettings {
  readonly name: string | undefined;
  readonly concurrency: number;
  readonly maxQueue: number;
  readonly own: OwnWorkers | null;
}

const OF_OWN_WORKERS = [
  'workerData',
  'env',
  'execArgv',
  'resourceLimits',
  'workers',
  'minWorkers',
  'idleTimeout',
  'recycleAfter',
] as const;

function checkCount(name: string, value: number, least: number, mayBeInfinite: boolean): void {
  if ((Number.isInteger(value) && value >= least) || (mayBeInfinite && value === Infinity)) return;
  throw outOfRange(`the ${name} of a pool must be a whole number of ${least} or more, not ${show(value)}`);
}

function checkAtMost(name: string, value: number, limitName: string, limit: number): void {
  if (value <= limit) return;
  throw outOfRange(
    `the ${name} of a pool, ${value}, cannot be more than its ${limitName}, ${limit}: change one of the two`,
  );
}

/** Workers start later, and later changes to what was given must not reach them. */
function copySetup({ workerData, env, execArgv, resourceLimits }: PoolOptions): WorkerSetup {
  if (env !== undefined && (typeof env !== 'object' || env === null))
    throw invalidType(`the env of a pool must be an object, not ${show(env)}; leave it out to share the process's`);
  if (execArgv !== undefined && !(Array.isArray(execArgv) && execArgv.every((flag) => typeof flag === 'string')))
    throw invalidType(`the execArgv of a pool must be an array of strings, not ${show(execArgv)}`);
  const setup = {
    env: env && { ...env },
    execArgv: execArgv?.slice(),
    resourceLimits: resourceLimits === undefined ? undefined : checkLimits(resourceLimits),
  };
  try {
    return { ...setup, workerData: structuredClone(workerData) };
  } catch (cause) {
    const why = (cause as Error).message;
    throw Object.assign(invalidType(`the workerData of a pool is copied to each worker, but ${why} Pass plain data`), {
      cause,
    });
  }
}

export function checkPoolOptions(given: PoolOptions): PoolSettings {
  const options = checkOptions('new Pool()', given, [
    'concurrency',
    'maxQueue',
    'name',
    'dedicated',
    ...OF_OWN_WORKERS,
  ]);
  const { name, maxQueue = Infinity, minWorkers = 0, idleTimeout = Infinity, recycleAfter = {} } = options;
  checkName('new Pool()', name);
  checkCount('minWorkers', minWorkers, 0, false);
  if (options.workers !== undefined) checkCount('workers', options.workers, 1, false);
  const { concurrency = options.workers ?? Math.max(settings.maxCpu, minWorkers), workers = concurrency } = options;
  checkCount('concurrency', concurrency, 1, false);
  checkCount('maxQueue', maxQueue, 0, true);

  const implier = OF_OWN_WORKERS.find((option) => options[option] !== undefined);
  if (implier === undefined && !options.dedicated) return { name, concurrency, maxQueue, own: null };
  if (options.dedicated === false)
    throw invalidType(
      `${implier} applies to workers of a pool's own, so it cannot go with dedicated: false: leave out one of the two`,
    );
  checkAtMost('workers', workers, 'concurrency', concurrency);
  checkAtMost('minWorkers', minWorkers, options.workers === undefined ? 'concurrency' : 'workers', workers);
  checkDuration('the idleTimeout of a pool', idleTimeout);
  if (typeof recycleAfter === 'number')
    throw invalidType(`the recycleAfter of a pool must say what it counts, as in { calls: ${recycleAfter} }`);
  const { calls = Infinity, heapBytes = Infinity } = checkOptions('recycleAfter', recycleAfter, ['calls', 'heapBytes']);
  checkCount('recycleAfter.calls', calls, 1, true);
  checkCount('recycleAfter.heapBytes', heapBytes, 1, true);
  const lifetime = { idleTimeout, calls, heapBytes, areManaged: implier !== undefined };
  return {
    name,
    concurrency,
    maxQueue,
    own: { most: workers, least: minWorkers, setup: copySetup(options), ...lifetime },
  };
}
