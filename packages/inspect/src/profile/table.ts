import { formatColumns } from '../columns.js';
import { showFrame } from '../frames.js';
import { actorLabel, callLabel, label, printable, threadLabel, workerLabel } from '../text.js';
import { formatDuration } from '../viewer/duration.js';
import { notableActors } from './actor-table.js';
import { holderLabel } from './recent-runs.js';
import type { ActorSummary, CallSummary, GvlProfile, SlowWait, WaitSummary } from './types.js';

const ROWS = 8;
const SLOW_WAITS = 3;
const FRAMES = 4;
const HEADINGS = ['', 'waits', 'p50', 'p90', 'p99', 'max', 'total', 'for GVL', 'for worker', 'running'];
const CALL_HEADINGS = [
  'calls of',
  'calls',
  'failed',
  ...['queued', 'running', 'elapsed'].flatMap((part) => [part, 'p50', 'p99']),
];
const ACTOR_HEADINGS = ['actor', 'on', 'calls', 'running', 'restarts', 'moves'];

function row(name: string, { count, p50, p90, p99, max, total, forGvl, forWorker, running }: WaitSummary): string[] {
  return [
    name,
    String(count),
    ...[p50, p90, p99, max, total, forGvl, forWorker, running].map((ms) => formatDuration(ms)),
  ];
}

function callRow(entry: CallSummary): (string | number)[] {
  const times = [entry.queued, entry.running, entry.elapsed].flatMap(({ total, p50, p99 }) => [total, p50, p99]);
  return [callLabel(entry), entry.count, entry.failed, ...times.map((ms) => formatDuration(ms))];
}

function actorRow(actor: ActorSummary): (string | number)[] {
  const { worker, calls, running, restarts, moves } = actor;
  return [actorLabel(actor), workerLabel(worker), calls, formatDuration(running), restarts, moves];
}

function describeSlowWait({ duration, thread, ractor, heldBy, frames }: SlowWait): string[] {
  const line = `  ${formatDuration(duration)}: ${threadLabel(thread, ractor)}, behind ${holderLabel(heldBy)}`;
  return [line, ...frames.slice(0, FRAMES).map((frame) => `      at ${showFrame(frame)}`)].map(printable);
}

export function formatProfile(profile: GvlProfile): string {
  const { waits, workers, ractors, threads, calls, slowWaits, slowWaitCount, threshold } = profile;
  const gap = HEADINGS.map(() => '');
  const sections = [
    workers.filter(({ count }) => count > 0).map((worker) => row(workerLabel(worker.id), worker)),
    ractors.map((ractor) => row(label('Ractor', ractor), ractor)),
    threads.map((thread) => row(`${label('Thread', thread)} of Ractor #${thread.ractor.id}`, thread)),
  ];
  const rows = sections.flatMap((section) => (section.length > 0 ? [gap, ...section.slice(0, ROWS)] : []));
  const actors = notableActors(profile.actors, 2 * ROWS).map(actorRow);
  const slow = [
    `Waits of ${formatDuration(threshold)} or more: ${slowWaitCount}. The longest:`,
    ...slowWaits.slice(0, SLOW_WAITS).flatMap(describeSlowWait),
    '',
  ];
  return [
    `GVL profile of ${formatDuration(profile.duration)}`,
    ...formatColumns('lrrrrrrrrr', [HEADINGS, row('all threads', waits), ...rows]),
    '',
    ...(calls.length > 0
      ? [...formatColumns('lrrrrrrrrrrr', [CALL_HEADINGS, ...calls.slice(0, 2 * ROWS).map(callRow)]), '']
      : []),
    ...(actors.length > 0 ? [...formatColumns('llrrrr', [ACTOR_HEADINGS, ...actors]), ''] : []),
    ...(slowWaitCount > 0 ? slow : []),
    `Advice: ${profile.advice}`,
  ].join('\n');
}
