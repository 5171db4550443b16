import { MAX_NODES } from '../memory/nodes.js';
import { warn } from '../output/streams.js';
import type { Config } from './values.js';

export const MAX_TIMESLICE = 2 ** 32 - 1;

/** There are no more workers than this to be had. */
export const cappedMaxCpu = (count: number): number => Math.min(count, MAX_NODES - 1);

/** The settings that the environment asks for. A bad value gets a warning and the default. */
export function settingsFromEnvironment(cpus: number): Config {
  return {
    mnThreads: read('MN_THREADS', parseMode, '-1, 0, 1 or 2', 0),
    maxCpu: cappedMaxCpu(read('MAX_CPU', parseCount, 'a whole number of 1 or more', cpus)),
    timeslice: read('THREAD_TIMESLICE', parseTimeslice, `whole milliseconds from 1 to ${MAX_TIMESLICE}`, 10),
    stuckAfter: 1000,
  };
}

function read<T>(suffix: string, parse: (text: string) => T | undefined, expected: string, fallback: T): T {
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
