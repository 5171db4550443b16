import type { ResourceLimits } from 'node:worker_threads';
import { coarseTime, now, settings } from '#runtime:basics';
import { type BodyRef, loadBody } from '#runtime:bodies';
import { carried, Ending, Kind, packCall, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cellFloats, cells, cellWords, writeCellName } from '#runtime:cells';
import { discard, keep, pack, PackAs, type Packet, retain } from '#runtime:codec';
import {
  checkOptions,
  checkSignal,
  invalidType,
  outOfRange,
  RactorError,
  show,
  WorkerLostError,
} from '#runtime:errors';
import { nodes, selfNode } from '#runtime:memory';
import { currentTask, type Inherited, scheduler } from '#runtime:scheduler';
import { checkName, onAbort, wait } from '#runtime:tasks';
import type { Op } from '#runtime:waits';
import { startDedicatedWorker } from '#runtime:workers';
import { placed, placeSpawn } from '../placement/bursts.js';
import { makePlace, OFFERED, PINNED, RESERVED } from '../placement/claim.js';
import { addLoad, needWorker, otherWorker, preferHome, workerIdOf } from '../placement/load.js';
import { Offer, sendName, track } from '../placement/offers.js';
import { isPartner } from '../placement/partners.js';
import { workerFile } from '../worker-file.js';
import { Arrival } from './arrivals.js';
import type { LocalRactor } from './local-ractor.js';
import { RactorHandle } from './ractor-handle.js';
import { startQueue } from './start-queue.js';

export interface RactorOptions {
  name?: string;
  /** Pins it to one of the shared workers, from 0 to `maxCpu` - 1. */
  worker?: number;
  /** Gives it a worker of its own, which ends with it. */
  dedicated?: boolean;
  /** Limits for its worker, as Node's `Worker` takes them. They imply `dedicated`. */
  resourceLimits?: ResourceLimits;
  /** Aborting it kills the Ractor. */
  signal?: AbortSignal;
  /** A daemon's threads do not keep the process alive. */
  daemon?: boolean;
}

const LIMITS = ['maxYoungGenerationSizeMb', 'maxOldGenerationSizeMb', 'codeRangeSizeMb', 'stackSizeMb'];

/** Returns a copy. */
export function checkLimits(given: ResourceLimits): ResourceLimits {
  const limits = checkOptions('resourceLimits', given, LIMITS);
  for (const [name, value] of Object.entries(limits)) {
    if (value === undefined || (typeof value === 'number' && value > 0)) continue;
    throw outOfRange(`resourceLimits.${name} must be a positive number of megabytes, not ${show(value)}`);
  }
  return limits;
}

/** Returns a copy, which later changes to `options` do not reach. */
export function checkRactorOptions(options: RactorOptions): RactorOptions {
  options = checkOptions('Ractor.with()', options, [
    'name',
    'worker',
    'dedicated',
    'resourceLimits',
    'signal',
    'daemon',
  ]);
  const { name, worker, dedicated, resourceLimits, signal } = options;
  checkName('Ractor.with()', name);
  checkSignal('Ractor.with()', signal);
  if (resourceLimits !== undefined) options.resourceLimits = checkLimits(resourceLimits);
  if (resourceLimits !== undefined && dedicated === false) {
    throw invalidType('resourceLimits apply to a whole worker, so they cannot go with dedicated: false');
  }
  if (worker !== undefined && (dedicated || resourceLimits)) {
    throw invalidType('a Ractor is either pinned to a shared worker or dedicated: leave out one of the two options');
  }
  checkPin(worker);
  return options;
}

/** Checked at each spawn too, since `maxCpu` may have changed. */
export function checkPin(worker: number | undefined): void {
  if (worker === undefined || (Number.isInteger(worker) && worker >= 0 && worker < settings.maxCpu)) return;
  throw outOfRange(
    `worker must be a whole number from 0 to ${settings.maxCpu - 1}, not ${show(worker)}; maxCpu sets how many there are`,
  );
}

/** After this many workers in a row have died while starting, no more are tried until `shutdown()`. */
const MOST_FAILED_BOOTS = 3;

const nextRactorId = nodes.idSource(nodes.RACTOR_ID_BLOCKS);
export interface SpawnOptions extends RactorOptions {
  /** Gives the node to run on, and counts the Ractor in its load. It is not called under `simulate`. */
  node?: () => number;
  /** Calls are sent to its worker before it has started, so it must not move, even if that worker dies. */
  stays?: boolean;
}

/** Every option is there, since V8 looks a missing one up at each read. */
const NO_OPTIONS: SpawnOptions = {
  name: undefined,
  worker: undefined,
  dedicated: undefined,
  resourceLimits: undefined,
  signal: undefined,
  daemon: undefined,
  node: undefined,
  stays: undefined,
} satisfies Record<keyof SpawnOptions, undefined>;

function checkWorkersCanStart(): void {
  if (nodes.isNativeThread) throw new RactorError('code inside blocking() cannot spawn a Ractor: spawn it outside');
  workerFile();
  if (nodes.nodeWords[nodes.FAILED_BOOTS] < MOST_FAILED_BOOTS) return;
  throw new WorkerLostError(
    `${MOST_FAILED_BOOTS} workers in a row died while starting, so no more are started. The first WorkerLostError has ` +
      'the cause; after mending it, shutdown() allows new ones.',
  );
}

function newHandle(options: RactorOptions): RactorHandle {
  const ractor = new RactorHandle(nextRactorId(), options.name);
  ractor.takeCell();
  const base = ractor.cell * CELL_WORDS;
  cellFloats[base / 2 + cells.ID] = ractor.id;
  cellWords[base + cells.SPAWNED_AT] = scheduler.observer === null ? 0 : coarseTime(now());
  if (options.name !== undefined) writeCellName(ractor.cell, options.name);
  return ractor;
}

function publish(ractor: RactorHandle, place: number, bearer: number, { daemon, signal }: RactorOptions): void {
  const base = ractor.cell * CELL_WORDS;
  cellWords[base + cells.PLACE] = place;
  cellWords[base + cells.WORKER] = workerIdOf(bearer);
  cellWords[base + cells.FLAGS] =
    CellFlag.Ractor | (daemon ? CellFlag.Daemon : 0) | (signal?.aborted ? CellFlag.KillRequested : 0);
  ractor.countAsLive();
  if (signal !== undefined) ractor.onEnd(onAbort(signal, () => ractor.kill()));
}

function fixedNode({ node, resourceLimits, worker }: SpawnOptions, isDedicated: boolean): number {
  return node?.() ?? (isDedicated ? startDedicatedWorker({ resourceLimits }, false) : needWorker(worker as number));
}

function offer(ractor: RactorHandle, body: BodyRef, args: Packet, options: SpawnOptions, isInChain: boolean): void {
  const { cell, generation } = ractor;
  const isDedicated = options.dedicated || options.resourceLimits !== undefined || settings.mnThreads < 0;
  const pinnedTo = options.worker ?? -1;
  const isFree = options.node === undefined && !isDedicated && pinnedTo < 0;
  const chosen = isFree ? placeSpawn(body.id, startQueue.isStarting, isInChain) : fixedNode(options, isDedicated);
  const bearer = isFree && isPartner(body.id) ? preferHome(chosen) : chosen;
  const canMove = !isDedicated && !options.stays && retain(args);
  // A spawner that goes on to compute could not hand over a Ractor that it has kept, so another worker has the offer.
  const standby = canMove && pinnedTo < 0 && bearer === selfNode ? otherWorker(selfNode) : -1;
  const node = standby >= 0 ? standby : bearer;
  const place = makePlace(node, 0, standby >= 0 ? OFFERED | RESERVED : canMove ? OFFERED : PINNED);

  publish(ractor, place, bearer, options);
  addLoad(bearer, isDedicated || options.node ? 0 : 1, 1);
  if (canMove) {
    const time = isFree ? placed.at : now();
    ractor.offer = new Offer(cell, generation, place, body.id, args, options.name, pinnedTo, coarseTime(time));
    if (standby >= 0) startQueue.addOwn(ractor.offer);
    else track(ractor.offer, time);
  }
  sendName(options.name, cell, generation, place);
  sendTo(node, Kind.Offer, cell, generation, place, args, body.id);
}

/** Whether it is given the Ractor that this node spawned last. */
const follows = ({ id }: RactorHandle, args: readonly unknown[]): boolean =>
  args.some((arg) => arg instanceof RactorHandle && arg.id === id - 1);

/** Under `simulate` everything runs on one worker, in the simulation's time and order. */
function startSimulated(
  ractor: RactorHandle,
  body: BodyRef,
  args: Packet,
  options: RactorOptions,
  inherited: Inherited,
): void {
  const arrival = new Arrival(ractor.cell, ractor.generation, makePlace(selfNode, 0, PINNED));
  arrival.args = args;
  arrival.name = options.name;
  publish(ractor, arrival.place, selfNode, options);
  addLoad(selfNode, 1, 1);
  const local = arrival.claim();
  if (options.signal?.aborted) return local?.abandon(Ending.Killed, undefined);
  let loaded = loadBody(body.id);
  if (typeof loaded !== 'function') {
    // Loading takes real time, which must show neither on the virtual clock nor in the order of threads.
    void loaded
      .catch(failingBody)
      .then((run) => (loaded = run))
      .then(inherited.simulation?.pause());
  }
  local?.start((...values: unknown[]) => (loaded as Function)(...values), {
    ...inherited,
    mask: null,
    ioScheduler: null,
  });
}

/** Starts a Ractor. The options have been checked. */
export function spawnRactor(body: BodyRef, args: readonly unknown[], options = NO_OPTIONS): RactorHandle {
  checkWorkersCanStart();
  // Made first, so that the limit is met before any argument has been moved.
  const ractor = newHandle(options);
  let packet: Packet | undefined;
  try {
    // A pool's runner must not keep the carried stores of its first caller.
    packet = keep(options.stays || carried.length === 0 ? pack(args, PackAs.Arguments) : packCall(args));
    const { inherited } = currentTask();
    if (inherited.simulation === null) offer(ractor, body, packet, options, !packet.isPlain && follows(ractor, args));
    else startSimulated(ractor, body, packet, options, inherited);
  } catch (error) {
    if (packet !== undefined) discard(packet);
    ractor.giveUpCell();
    throw error;
  }
  return ractor;
}

/** Loads a body for one of the library's own Ractors. Loading takes real time, so a simulation stands still for it. */
export function* loadInThread(bodyId: number): Op<Function> {
  const ractor = currentTask().thread.group as LocalRactor;
  ractor.bodyId = bodyId;
  ractor.runsCalls = true;
  const loading = loadBody(bodyId);
  if (typeof loading === 'function') return loading;
  return yield* wait(loading.finally(currentTask().inherited.simulation?.pause()));
}

/** Stands in for a body that could not be loaded, and fails with the reason when it is run. */
export const failingBody = (error: unknown) => (): never => {
  throw error;
};
