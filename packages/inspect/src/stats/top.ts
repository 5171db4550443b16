// One frame of `manycore run --top`: the statistics now, with rates since the frame before.
import { clip, formatColumns } from '../columns.js';
import { notableActors } from '../profile/actor-table.js';
import { actorLabel, callLabel, label, MAIN_THREAD, threadLabel } from '../text.js';
import { formatDuration } from '../viewer/duration.js';
import type { LiveStats } from './live.js';
import type { RactorStats } from './ractors.js';
import type { WorkerStats } from './workers.js';

export interface Sample extends LiveStats {
  /** Milliseconds since the program started. */
  time: number;
}

const WORKER_HEADINGS = ['WORKER', 'STATE', 'BUSY', 'RACTORS', 'QUEUE', 'SWITCH/S', 'MSG/S', 'HEAP', 'GC', 'RUNNING'];
const RACTOR_HEADINGS = ['RACTOR', 'WORKER', 'STATUS', 'BUSY', 'THREADS', 'GVL WAIT', 'MAIL', 'SWITCH/S', 'MSG/S'];
const CALL_HEADINGS = ['CALLS OF', 'BUSY', 'CALLS/S', 'FAILED/S', 'QUEUED', 'RUNNING', 'ELAPSED'];
const ACTOR_HEADINGS = ['ACTOR', 'WORKER', 'BUSY', 'CALLS/S', 'QUEUE', 'RESTARTS', 'MOVES'];

const place = (worker: number): string => (worker === MAIN_THREAD ? 'main' : String(worker));
const percent = (share: number): string => `${Math.round(100 * Math.min(1, share))}%`;

function compact(count: number): string {
  if (count >= 1e6) return `${(count / 1e6).toFixed(1)}M`;
  return count >= 1e4 ? `${Math.round(count / 1e3)}k` : String(Math.round(count));
}

/** Gives, for an entry of now, how fast a counter of it has grown per millisecond. */
function ratesSince<Entry extends { id: unknown }>(earlier: Entry[], elapsed: number) {
  const byId = new Map(earlier.map((entry) => [entry.id, entry]));
  return (entry: Entry, read: (entry: Entry) => number): number => {
    const before = byId.get(entry.id);
    return Math.max(0, read(entry) - (before ? read(before) : 0)) / Math.max(1, elapsed);
  };
}

/** The busiest of the names that had calls since the frame before. Times are the means of the calls that ended. */
function callRows(now: Sample, before: Sample, most: number): string[][] {
  const withIds = ({ calls }: Sample) => calls.map((entry) => ({ ...entry, id: callLabel(entry) }));
  const rate = ratesSince(withIds(before), now.time - before.time);
  return withIds(now)
    .map((entry) => ({ entry, busy: rate(entry, (each) => each.running.total), ended: rate(entry, (e) => e.count) }))
    .filter(({ busy, ended }) => busy + ended > 0)
    .sort((a, b) => b.busy - a.busy)
    .slice(0, most)
    .map(({ entry, busy, ended }) => [
      entry.id,
      `${Math.round(100 * busy)}%`,
      compact(1000 * ended),
      compact(1000 * rate(entry, (each) => each.failed)),
      ...(['queued', 'running', 'elapsed'] as const).map((part) =>
        ended > 0 ? formatDuration(rate(entry, (each) => each[part].total) / ended) : '',
      ),
    ]);
}

function actorRows({ actors }: Sample, most: number): (string | number)[][] {
  return notableActors(actors, most).map((actor) => [
    actorLabel(actor),
    place(actor.worker),
    percent(actor.running),
    compact(1000 * actor.calls),
    actor.queued,
    actor.restarts,
    actor.moves,
  ]);
}

export function formatTop(now: Sample, before: Sample, width: number, height: number): string[] {
  const workerRate = ratesSince<WorkerStats>(before.workers, now.time - before.time);
  const ractorRate = ratesSince<RactorStats>(before.ractors, now.time - before.time);
  const workers = now.workers
    .slice(0, Math.max(1, (height - 3) >> 1))
    .map((worker) => [
      place(worker.id),
      worker.state,
      percent(workerRate(worker, (each) => each.busyTime)),
      worker.ractors,
      worker.runQueue + worker.unstarted,
      compact(1000 * workerRate(worker, (each) => each.switches)),
      compact(1000 * workerRate(worker, (each) => each.sent + each.received)),
      `${Math.round(worker.heapUsed / 2 ** 20)} MB`,
      percent(workerRate(worker, (each) => each.gcTime)),
      worker.running ? threadLabel(worker.running.thread, worker.running.ractor) : '',
    ]);
  const tables = now.actors.length > 0 ? 3 : 2;
  const calls = callRows(now, before, Math.floor((height - 2 - tables - workers.length) / tables));
  const callLines = calls.length > 0 ? formatColumns('lrrrrrr', [CALL_HEADINGS, ...calls]) : [];
  const room = height - 3 - workers.length - callLines.length;
  const actors = actorRows(now, room - 1 - Math.min(now.ractors.length, room >> 1));
  const actorLines = actors.length > 0 ? formatColumns('llrrrrr', [ACTOR_HEADINGS, ...actors]) : [];
  const ractors = now.ractors
    .map((ractor) => ({ ractor, busy: ractorRate(ractor, (each) => each.runTime) }))
    .sort((a, b) => b.busy - a.busy || b.ractor.queued - a.ractor.queued)
    .slice(0, Math.max(1, room - actorLines.length))
    .map(({ ractor, busy }) => [
      label('Ractor', ractor).slice('Ractor '.length),
      place(ractor.worker),
      ractor.status,
      percent(busy),
      ractor.threads,
      ractor.gvlWaiters,
      ractor.queued,
      compact(1000 * ractorRate(ractor, (each) => each.switches)),
      compact(1000 * ractorRate(ractor, (each) => each.messages)),
    ]);
  const counts = `workers ${now.workers.length}   Ractors ${now.ractors.length}`;
  return [
    `manycore top   up ${Math.round(now.time / 1000)} s   ${counts}${now.actorCount > 0 ? `   actors ${now.actorCount}` : ''}`,
    ...formatColumns('llrrrrrrrl', [WORKER_HEADINGS, ...workers]),
    ...callLines,
    ...actorLines,
    ...formatColumns('lllrrrrrr', [RACTOR_HEADINGS, ...ractors]),
  ].map((line) => clip(line, width));
}
