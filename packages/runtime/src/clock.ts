import { performance } from 'node:perf_hooks';

// Fake timers replace the global `performance`, its own `now` and `process.hrtime`, but neither of the clocks used here.

/** In Node this getter is the function that `performance.now` calls after its checks. Other runtimes have their own. */
const duration = Object.getOwnPropertyDescriptor(performance.nodeTiming ?? {}, 'duration')?.get;

/** Milliseconds on this thread's monotonic clock. */
export const now: () => number =
  duration?.name === 'now' ? duration : (Object.getPrototypeOf(performance).now ?? performance.now).bind(performance);

/** Too low by any pause between its two readings. */
const sampleOffset = (): number => process.uptime() * 1000 - now();

/** Add this to `now()` for a time that compares across threads. */
export const clockOffset = Math.max(sampleOffset(), sampleOffset(), sampleOffset());

/** Milliseconds on a clock that all threads share, and that setting the time does not change. */
export const monotonicNow = (): number => now() + clockOffset;

/** A time that fits a shared word and is never 0. It wraps: compare with `coarseAge`. */
export const coarseTime = (time: number): number => ((time + clockOffset) * 8) | 1;

/** A stamp can be later than a reading of the clock that is not quite fresh. This allows a minute. */
const MOST_AHEAD = 60_000 * 8;

/** Milliseconds from a `coarseTime` stamp until `time`. After six days it starts from 0 again. */
export const coarseAge = (stamp: number, time: number): number =>
  (((coarseTime(time) - stamp + MOST_AHEAD) >>> 0) - MOST_AHEAD) / 8;
