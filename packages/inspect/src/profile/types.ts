import type { Frame } from '#runtime:threads';
import type { ActorLabel, CallLabel, Named, WorkerId } from '../text.js';
import type { Distribution, HistogramData } from './histogram.js';
import type { Holder } from './recent-runs.js';

interface Times {
  /** The part of the waits during which the thread's own Ractor was running: more workers would not shorten it. */
  forGvl: number;
  /** The rest, during which the worker was doing something else. */
  forWorker: number;
  /** Time spent running. */
  running: number;
}

/** The waits of threads that were ready to run. Times are milliseconds. */
export interface WaitSummary extends Distribution, Times {}

/** The calls of one pool, method or callback. Times are milliseconds. */
export interface CallSummary extends CallLabel {
  /** The calls that have ended, and those of them that threw or were cancelled. */
  count: number;
  failed: number;
  /** From the call until its body began. */
  queued: Distribution;
  /** What its code, callbacks and threads took of the worker. The total includes unfinished calls, and what outlived one. */
  running: Distribution;
  /** From its body's beginning to its end, with all that it awaited. */
  elapsed: Distribution;
}

/** One actor, over all its activations. */
export interface ActorSummary extends ActorLabel {
  /** Where it was last. */
  worker: WorkerId;
  /** The calls that have ended, and the milliseconds for which its code ran. */
  calls: number;
  running: number;
  /** Since it last stopped or lost its worker, which may be before the profile began. */
  restarts: number;
  moves: number;
}

export interface SlowWait {
  thread: Named;
  ractor: Named;
  worker: WorkerId;
  /** When it began, from the start of the profile. */
  start: number;
  duration: number;
  forGvl: number;
  /** Where the waiter was. None if it had yet to start, or is async code. */
  frames: Frame[];
  heldBy: Holder;
}

export interface LongRun {
  thread: Named;
  ractor: Named;
  worker: WorkerId;
  duration: number;
}

export interface GvlProfile {
  duration: number;
  threshold: number;
  /** Over all threads. */
  waits: WaitSummary;
  /** Each list is in order of total wait, and has at most 1,000 entries. */
  workers: (WaitSummary & { id: WorkerId })[];
  ractors: (WaitSummary & Named & { worker: WorkerId })[];
  threads: (WaitSummary & Named & { ractor: Named; worker: WorkerId })[];
  /** In order of time spent running. */
  calls: CallSummary[];
  /** In that order too: at most 1,000 of those that ran longest, and restarted or moved most. */
  actors: ActorSummary[];
  /** The longest 100 of the waits over the threshold, and how many there were. */
  slowWaits: SlowWait[];
  slowWaitCount: number;
  /** The longest stretch without a safepoint, if any reached the threshold. */
  longestRun: LongRun | undefined;
  /** Workers that were stuck or lost, and whose figures are therefore missing. */
  missing: WorkerId[];
  /** What the figures suggest, in one line. */
  advice: string;
  /** The profile as tables for a terminal, ending with the advice. */
  toString(): string;
}

export interface TallyData extends Times {
  waits: HistogramData;
}

/** One node's part of a profile, as plain data. */
export interface NodeProfile extends TallyData {
  worker: WorkerId;
  ractors: (TallyData & Named)[];
  threads: (TallyData & Named & { ractor: Named })[];
  actors: ActorSummary[];
  slowWaits: SlowWait[];
  slowWaitCount: number;
  longestRun: LongRun | undefined;
}

export const MOST_ENTRIES = 1000;
export const MOST_SLOW_WAITS = 100;
