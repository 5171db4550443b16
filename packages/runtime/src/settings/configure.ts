import { checkOptions, invalidType, outOfRange, show } from '../arguments.js';
import { RactorError } from '../errors.js';
import { bootData } from '../memory/regions.js';
import { cappedMaxCpu, MAX_TIMESLICE } from './environment.js';
import { adoptSettings, type Config, settings } from './values.js';

const VERSION = '0.1.0';

const RULES: Record<keyof Config, { expected: string; allows(value: number): boolean; placement?: true }> = {
  mnThreads: { expected: '-1, 0, 1 or 2', allows: (mode) => [-1, 0, 1, 2].includes(mode), placement: true },
  maxCpu: {
    expected: 'a whole number of 1 or more',
    allows: (n) => Number.isSafeInteger(n) && n >= 1,
    placement: true,
  },
  timeslice: {
    expected: `milliseconds above 0, up to ${MAX_TIMESLICE}`,
    allows: (ms) => ms > 0 && ms <= MAX_TIMESLICE,
  },
  stuckAfter: { expected: 'milliseconds above 0, or Infinity for never', allows: (ms) => ms > 0 },
};
const NAMES = Object.keys(RULES) as (keyof Config)[];

let placementLocked = false;

/** While Ractors are placed by `mnThreads` and `maxCpu`, those two cannot change. */
export function lockPlacement(locked: boolean): void {
  placementLocked = locked;
}

/** Overrides the environment's settings. If any value is refused, nothing changes. */
export function configure(options: { [Name in keyof Config]?: Config[Name] | undefined }): void {
  checkOptions('configure()', options, NAMES);
  if (bootData) {
    throw new RactorError('configure() sets values for the whole process: call it on the main thread, not on a worker');
  }
  const changes: Record<string, number> = {};
  for (const name of NAMES) {
    const value: unknown = options[name];
    if (value === undefined || value === settings[name]) continue;
    const { expected, allows, placement } = RULES[name];
    if (typeof value !== 'number' || !allows(value)) {
      const refuse = typeof value === 'number' ? outOfRange : invalidType;
      throw refuse(`${name} of configure() must be ${expected}, not ${show(value)}`);
    }
    if (placement && placementLocked) {
      throw new RactorError(
        `${name} cannot change from ${settings[name]} to ${value} once Ractors have started: ` +
          'call configure() before the first spawn, or await shutdown() first',
      );
    }
    changes[name] = name === 'maxCpu' ? cappedMaxCpu(value) : value;
  }
  adoptSettings(changes);
}

/** A copy of the settings in force. */
export function config(): Config {
  const { mnThreads, maxCpu, timeslice, stuckAfter } = settings;
  return { mnThreads, maxCpu, timeslice, stuckAfter };
}

/** One line in the manner of `ruby -v`. It has `+MN` when the main thread is one of the shared workers. */
export function description(): string {
  const mode = settings.mnThreads > 0 ? ' +MN' : '';
  return `manycore ${VERSION} (node ${process.version})${mode} [${process.arch}-${process.platform}]`;
}
