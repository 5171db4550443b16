import { settings, usableCpus } from '#runtime:basics';
import { checkDuration, checkOptions } from '#runtime:errors';
import { ActorTable } from '../profile/actor-table.js';
import { CallTable } from '../profile/call-table.js';
import { advise } from '../profile/advice.js';
import { summarize } from '../profile/histogram.js';
import { formatProfile } from '../profile/table.js';
import {
  type CallSummary,
  type GvlProfile,
  MOST_ENTRIES,
  MOST_SLOW_WAITS,
  type NodeProfile,
  type TallyData,
  type WaitSummary,
} from '../profile/types.js';
import { checkReachesWorkers } from '../workers.js';
import { Recording } from './recording.js';
import type { Member } from './roster.js';

export interface ProfileOptions {
  /** Waits of at least this many milliseconds are kept with their frames and their cause. The default is 10. */
  threshold?: number;
}

export interface GvlProfiler {
  /** Ends the profile on every worker. A second call gives the same result. */
  stop(): Promise<GvlProfile>;
}

export const DEFAULT_THRESHOLD = 10;
const RESULT_BYTES = 256 << 20;

/** A profile that is running. It can be stopped with or without awaiting, for the process's exit. */
export function recordProfile(threshold: number): GvlProfiler & { stopNow(): GvlProfile } {
  const calls = CallTable.allocate();
  const recording = Recording.start({ kind: 'profile', threshold, calls }, RESULT_BYTES);
  const assembler = (duration: number) => (members: Member[]) =>
    assembleProfile(members, new CallTable(calls).read(), duration, threshold);
  let result: Promise<GvlProfile> | undefined;
  return {
    stop() {
      const assemble = assembler(recording.age);
      return (result ??= recording.stop().then(assemble));
    },
    stopNow: () => assembler(recording.age)(recording.stopNow()),
  };
}

/** Measures, on every worker, how long threads that are ready wait for their GVL or for the worker. */
export function profileGvl(options: ProfileOptions = {}): GvlProfiler {
  checkReachesWorkers('profileGvl()');
  const { threshold = DEFAULT_THRESHOLD } = checkOptions('profileGvl()', options, ['threshold']);
  checkDuration('the threshold of profileGvl()', threshold);
  return { stop: recordProfile(threshold).stop };
}

function summaryOf(tallies: readonly TallyData[]): WaitSummary {
  const sum = (part: 'forGvl' | 'forWorker' | 'running'): number => tallies.reduce((ms, each) => ms + each[part], 0);
  const distribution = summarize(tallies.map((tally) => tally.waits));
  return { ...distribution, forGvl: sum('forGvl'), forWorker: sum('forWorker'), running: sum('running') };
}

/** The entries that waited longest, each with its histogram turned into figures. */
function ranked<Entry extends TallyData>(entries: Entry[]): (Omit<Entry, 'waits'> & WaitSummary)[] {
  const leaders = entries.sort((a, b) => b.waits.total - a.waits.total).slice(0, MOST_ENTRIES);
  return leaders.map((entry) => {
    const { waits: _waits, ...identity } = entry;
    return { ...identity, ...summaryOf([entry]) };
  });
}

function assembleProfile(members: Member[], calls: CallSummary[], duration: number, threshold: number): GvlProfile {
  const parts = members.flatMap(({ read }) => (read ? [read() as NodeProfile] : []));
  const slowWaits = parts.flatMap((part) => part.slowWaits).sort((a, b) => b.duration - a.duration);
  const actors = new ActorTable();
  for (const actor of parts.flatMap((part) => part.actors)) actors.add(actor, actor.calls, actor.running);
  const figures = {
    duration,
    threshold,
    waits: summaryOf(parts),
    workers: ranked(
      parts.map(({ worker, waits, forGvl, forWorker, running }) => ({ id: worker, waits, forGvl, forWorker, running })),
    ),
    ractors: ranked(parts.flatMap(({ ractors, worker }) => ractors.map((ractor) => ({ ...ractor, worker })))),
    threads: ranked(parts.flatMap(({ threads, worker }) => threads.map((thread) => ({ ...thread, worker })))),
    calls,
    actors: actors.list(),
    slowWaits: slowWaits.slice(0, MOST_SLOW_WAITS),
    slowWaitCount: parts.reduce((count, part) => count + part.slowWaitCount, 0),
    longestRun: parts
      .flatMap((part) => part.longestRun ?? [])
      .sort((a, b) => b.duration - a.duration)
      .at(0),
    missing: members.filter(({ read }) => !read).map(({ worker }) => worker),
  };
  const profile = { ...figures, advice: advise(figures, { maxCpu: settings.maxCpu, cpus: usableCpus() }) };
  return Object.defineProperty(profile, 'toString', { value: () => formatProfile(profile) });
}
