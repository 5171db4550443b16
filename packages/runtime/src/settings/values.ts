import { bootData } from '../memory/regions.js';
import { usableCpus } from './cpus.js';
import { settingsFromEnvironment } from './environment.js';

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
