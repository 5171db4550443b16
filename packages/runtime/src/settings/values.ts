import { checkOptions, invalidType, outOfRange, RactorError, show } from '../errors.js';
import { MAX_NODES } from '../memory/nodes.js';
import { bootData } from '../memory/regions.js';
import { warn } from '../output/streams.js';
import { usableCpus } from './cpus.js';

const MAX_TIMESLICE = 2 ** 32 - 1;

/** There are no more workers than this to be had. */
const cappedMaxCpu = (count: number): number => Math.min(count, MAX_NODES - 1);

/** The settings that the environment asks for. A bad value gets a warning and the default. */
export function settingsFromEnvironment(cpus: number): Config {
  return {
    mnThreads: readVariable('MN_THREADS', parseMode, '-1, 0, 1 or 2', 0),
    maxCpu: cappedMaxCpu(readVariable('MAX_CPU', parseCount, 'a whole number of 1 or more', cpus)),
    timeslice: readVariable('THREAD_TIMESLICE', parseTimeslice, `whole milliseconds from 1 to ${MAX_TIMESLICE}`, 10),
    stuckAfter: 1000,
  };
}

function readVariable<T>(suffix: string, parse: (text: string) => T | undefined, expected: string, fallback: T): T {
  for (const name of [`MANYCORE_${suffix}`, `RUBY_${suffix}`]) {
    const text = process.env[name]?.trim();
    if (!text) continue;
    const value = parse(text);
    if (value === undefined) {
      warn(`${name}=${JSON.stringify(text)} is ignored: it must be ${expected}. Using ${fallback}.`);
    }
    return value ?? fallback;
  }
  return fallback;
}

/** As in Ruby, the leading integer counts, and anything above 2 is 2. */
function parseMode(text: string): Config['mnThreads'] | undefined {
  const mode = Number.parseInt(text, 10);
  return mode >= -1 ? ((Math.min(mode, 2) | 0) as Config['mnThreads']) : undefined;
}

function parseCount(text: string): number | undefined {
  const count = /^\+?\d+$/.test(text) ? Number(text) : 0;
  return count >= 1 && Number.isSafeInteger(count) ? count : undefined;
}

/** As in Ruby, 0x10 is hexadecimal and 010 is octal. */
function parseTimeslice(text: string): number | undefined {
  const ms = /^0[0-7]+$/.test(text)
    ? Number.parseInt(text, 8)
    : /^(0x[\da-f]+|[1-9]\d*)$/i.test(text)
      ? Number(text)
      : 0;
  return ms >= 1 && ms <= MAX_TIMESLICE ? ms : undefined;
}

export interface Config {
  /**
   * 0: the main thread runs only the main Ractor, and the others share `maxCpu` workers.
   * 1 or 2: the main thread is one of those workers. -1: every Ractor has a worker of its own.
   */
  mnThreads: -1 | 0 | 1 | 2;
  /** How many workers the Ractors share. */
  maxCpu: number;
  /** How many milliseconds a thread may run while others are ready. */
  timeslice: number;
  /** After how many milliseconds without a safepoint a worker is reported as stuck. `Infinity`: never. */
  stuckAfter: number;
}

export interface Settings extends Config {
  /** The CPUs that the process may use, whatever `maxCpu` says. */
  cpus: number;
}

const inherited = (bootData as { settings?: Settings } | undefined)?.settings;

/**
 * The environment is read at first use, because the loader loads the library before a program's dotenv has run.
 * Until then getters on the prototype stand in; the plain fields that replace them cost hot paths nothing.
 */
const unread = {};
for (const name of ['mnThreads', 'maxCpu', 'timeslice', 'stuckAfter'] as const) {
  Object.defineProperty(unread, name, { get: () => read()[name] });
}

/** The values in force. A thread that the library starts inherits them, so the environment is read only once. */
export const settings: Readonly<Settings> = Object.create(
  unread,
  Object.getOwnPropertyDescriptors(inherited ?? { cpus: usableCpus() }),
);

function read(): Settings {
  if (!Object.hasOwn(settings, 'maxCpu')) {
    Object.defineProperties(settings, Object.getOwnPropertyDescriptors(settingsFromEnvironment(settings.cpus)));
  }
  return settings;
}

const listeners: ((settings: Settings) => void)[] = [];

/** Calls `listener` after each change on this thread, by `configure` or `adoptSettings`. */
export function onSettingsChange(listener: (settings: Settings) => void): void {
  listeners.push(listener);
}

/** Takes over values that are already checked. */
export function adoptSettings(values: Partial<Settings>): void {
  Object.assign(read(), values);
  for (const listener of listeners) listener(settings);
}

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
  const own = checkOptions('configure()', options, NAMES);
  if (bootData) {
    throw new RactorError('configure() sets values for the whole process: call it on the main thread, not on a worker');
  }
  const changes: Record<string, number> = {};
  for (const name of NAMES) {
    const value: unknown = own[name];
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
