import type { ResourceLimits } from 'node:worker_threads';
import { checkName, checkOptions, checkSignal, invalidType, outOfRange, settings, show } from '#runtime';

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

function checkLimits(limits: ResourceLimits): void {
  checkOptions('resourceLimits', limits, LIMITS);
  for (const [name, value] of Object.entries(limits)) {
    if (value === undefined || (typeof value === 'number' && value > 0)) continue;
    throw outOfRange(`resourceLimits.${name} must be a positive number of megabytes, not ${show(value)}`);
  }
}

/** Returns a copy, which later changes to `options` do not reach. */
export function checkRactorOptions(options: RactorOptions): RactorOptions {
  checkOptions('Ractor.with()', options, ['name', 'worker', 'dedicated', 'resourceLimits', 'signal', 'daemon']);
  const { name, worker, dedicated, resourceLimits, signal, daemon } = options;
  checkName('Ractor.with()', name);
  checkSignal('Ractor.with()', signal);
  if (resourceLimits !== undefined) checkLimits(resourceLimits);
  if (resourceLimits !== undefined && dedicated === false) {
    throw invalidType('resourceLimits apply to a whole worker, so they cannot go with dedicated: false');
  }
  if (worker !== undefined && (dedicated || resourceLimits)) {
    throw invalidType('a Ractor is either pinned to a shared worker or dedicated: leave out one of the two options');
  }
  checkPin(worker);
  return { name, worker, dedicated, resourceLimits: resourceLimits && { ...resourceLimits }, signal, daemon };
}

/** Checked at each spawn too, since `maxCpu` may have changed. */
export function checkPin(worker: number | undefined): void {
  if (worker === undefined || (Number.isInteger(worker) && worker >= 0 && worker < settings.maxCpu)) return;
  throw outOfRange(
    `worker must be a whole number from 0 to ${settings.maxCpu - 1}, not ${show(worker)}; maxCpu sets how many there are`,
  );
}
