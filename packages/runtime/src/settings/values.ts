import { bootData } from '../memory/regions.js';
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

/** The values in force. A thread that the library starts inherits them, so the environment is read only once. */
export const settings: Settings = inherited ? { ...inherited } : settingsFromEnvironment();

const listeners: ((settings: Settings) => void)[] = [];

/** Calls `listener` after each change on this thread, by `configure` or `adoptSettings`. */
export function onSettingsChange(listener: (settings: Settings) => void): void {
  listeners.push(listener);
}

/** Takes over values that are already checked. */
export function adoptSettings(values: Partial<Settings>): void {
  Object.assign(settings, values);
  for (const listener of listeners) listener(settings);
}

const variables = () => JSON.stringify(Object.entries(process.env).filter(([name]) => /^(MANYCORE|RUBY)_/.test(name)));
const variablesAtLoad = inherited ? '' : variables();

/** The loader loads this module ahead of the program, which may set variables before it imports the library. */
export function rereadEnvironment(): void {
  if (!inherited && variables() !== variablesAtLoad) adoptSettings(settingsFromEnvironment());
}
