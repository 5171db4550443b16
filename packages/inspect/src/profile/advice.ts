import { callLabel, label, MAIN_THREAD, printable, threadLabel, workerLabel } from '../text.js';
import { formatDuration } from '../viewer/duration.js';
import { holderLabel } from './recent-runs.js';
import type { CallSummary, GvlProfile, SlowWait } from './types.js';

export type Figures = Omit<GvlProfile, 'advice' | 'toString' | 'calls' | 'actors'> & { calls?: CallSummary[] };

export interface Machine {
  maxCpu: number;
  cpus: number;
}

/** Waits matter once they add up to this share of the profile, or some are slow and add up to a fifth of that. */
const SIGNIFICANT = 0.25;
/** A worker that ran threads for less than this share of the busiest one's time had room for more. */
const UNDERUSED = 0.5;
const NOTICEABLE_MS = 50;

const totalOf = (waits: SlowWait[]): number => waits.reduce((ms, wait) => ms + wait.duration, 0);

export function advise(figures: Figures, machine: Machine): string {
  const missing = figures.missing.slice(0, 4).map(workerLabel).join(', ');
  const caveat = missing && `No figures came from ${missing}, which was stuck or lost: see stats(). Elsewhere: `;
  return printable(caveat + diagnose(figures, machine));
}

function diagnose(figures: Figures, machine: Machine): string {
  const { waits, duration, slowWaits } = figures;
  const backlog = adviseOnQueues(figures, machine);
  if (backlog !== undefined) return backlog;
  if (waits.count === 0 && waits.running === 0) return 'No thread ran, so there was nothing to wait for.';
  // One long run among many ordinary ones is more likely a pause of the whole thread, by the collector or the system.
  const overruns = slowWaits.filter(({ heldBy }) => heldBy.unbroken && heldBy.kind === 'thread');
  if (totalOf(overruns) > totalOf(slowWaits) / 2) {
    const [culprit] = overruns;
    const where = culprit.forGvl > culprit.duration / 2 ? 'the GVL' : 'the worker';
    return (
      `${holderLabel(culprit.heldBy)} held ${where} for ${formatDuration(culprit.heldBy.ms)} without a safepoint: ` +
      'move that code into blocking() or a Ractor of its own, or run with manycore/register so that it is preempted.'
    );
  }
  if (waits.total < duration * (slowWaits.length > 0 ? SIGNIFICANT / 5 : SIGNIFICANT)) return adviseOnCalm(figures);
  return waits.forGvl >= waits.forWorker ? adviseOnGvl(figures, machine) : adviseOnWorkers(figures, machine);
}

/** A pool's queue is no wait for a GVL or a worker, so it is looked at by itself. */
function adviseOnQueues({ calls = [], waits, duration }: Figures, { maxCpu, cpus }: Machine): string | undefined {
  const [worst] = calls.filter(({ kind }) => kind === 'pool').sort((a, b) => b.queued.total - a.queued.total);
  if (worst === undefined) return undefined;
  const { queued, running, elapsed } = worst;
  if (queued.total < Math.max(2 * waits.total, elapsed.total, duration * SIGNIFICANT, NOTICEABLE_MS)) return undefined;
  const facts = `Calls of ${callLabel(worst)} were queued for ${formatDuration(queued.total)} and ran ${formatDuration(running.total)}`;
  if (waits.running < duration * Math.min(maxCpu, cpus) * (1 - SIGNIFICANT)) {
    // The other calls cannot have held one up for longer than they all took.
    if (queued.p50 > elapsed.total) {
      return `${facts}, too briefly to hold each other up: they most likely waited for workers to start, so profile a longer run.`;
    }
    return `${facts}, while workers had room: raise its concurrency, unless the calls came in one short burst.`;
  }
  if (maxCpu < cpus) return `${facts}, while CPUs were left unused: raise maxCpu from ${maxCpu} to ${cpus}.`;
  return `${facts}, and all ${cpus} CPUs were busy: make the calls cheaper, add CPUs, or refuse some with maxQueue.`;
}

function adviseOnCalm({ waits, longestRun }: Figures): string {
  const calm = `Threads hardly wait (p99 ${formatDuration(waits.p99)})`;
  if (longestRun === undefined || longestRun.duration < NOTICEABLE_MS) {
    return `${calm}, so neither the GVL nor the number of workers holds this program back: there is room for more threads.`;
  }
  const { thread, ractor, duration } = longestRun;
  return (
    `${calm}, but ${threadLabel(thread, ractor)} ran ${formatDuration(duration)} without a safepoint: ` +
    'if its worker also serves I/O, which waits unseen meanwhile, move that code into blocking().'
  );
}

function adviseOnGvl({ ractors, slowWaits, waits }: Figures, { maxCpu }: Machine): string {
  const worst = ractors.reduce((most, ractor) => (ractor.forGvl > most.forGvl ? ractor : most), ractors[0]);
  const { forGvl, running } = worst ?? waits;
  const who = `Threads${worst ? ` of ${label('Ractor', worst)}` : ''} waited ${formatDuration(forGvl)} for the GVL`;
  if (slowWaits[0]?.heldBy.kind === 'native') return `${who}, which a native thread held: do less inside withGvl().`;
  const remedy =
    maxCpu > 1 ? `spread their work over ${maxCpu} Ractors or a Pool` : 'only more CPUs, with a Ractor on each, will';
  return `${who} and ran ${formatDuration(running)}: more threads will not help; ${remedy}.`;
}

function adviseOnWorkers({ workers, slowWaits }: Figures, { maxCpu, cpus }: Machine): string {
  const worst = workers.reduce((most, worker) => (worker.forWorker > most.forWorker ? worker : most));
  const waited = `Threads waited ${formatDuration(worst.forWorker)} for ${worst.id === MAIN_THREAD ? 'the ' : ''}${workerLabel(worst.id)}`;
  const holder = slowWaits.find(({ worker }) => worker === worst.id)?.heldBy;
  if (worst.id === MAIN_THREAD || holder?.kind === 'callbacks') {
    return `${waited}, which was busy with callbacks and promises: move that work, or these threads, to another Ractor.`;
  }
  const busy = workers.filter(({ id, running }) => id !== MAIN_THREAD && running >= worst.running * UNDERUSED).length;
  if (busy < Math.min(maxCpu, cpus)) {
    return `${waited} while other workers had room: a Ractor stays where it started, so pin busy ones apart or use a Pool.`;
  }
  if (maxCpu < cpus) return `${waited} while CPUs were left unused: raise maxCpu from ${maxCpu} to ${cpus}.`;
  return `${waited}, and all ${cpus} CPUs were busy: more workers will not help; run fewer Ractors at once, or add CPUs.`;
}
