import { performance } from 'node:perf_hooks';

const read = performance.now.bind(performance);
const { bigint: monotonicNanoseconds } = process.hrtime;

/** Milliseconds on this thread's monotonic clock. */
export const now: () => number = read;

/** Add this to `now()` for a time that compares across threads. */
export const clockOffset = Number(monotonicNanoseconds() / 1000n) / 1000 - now();

/** A time that fits a shared word and is never 0. It wraps: compare with `coarseAge`. */
export const coarseTime = (time: number): number => ((time + clockOffset) * 8) | 1;

/** Milliseconds from a `coarseTime` stamp until `time`. */
export const coarseAge = (stamp: number, time: number): number => ((coarseTime(time) - stamp) | 0) / 8;
