import { coarseAge, now, warn } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { checkOptions, invalidType, outOfRange, show } from '#runtime:errors';
import { isAlive, isMainNode, MAIN_NODE, nodes } from '#runtime:memory';
import { threadLabel } from '../text.js';
import { createTraceFile, TraceFile } from '../trace/file.js';
import { processOf, WorkerLane, workerLane } from '../trace/format.js';
import { checkReachesWorkers, lastRunOn, wordOf } from '../workers.js';
import type { Job } from './jobs.js';
import { Recording } from './recording.js';
import type { Member } from './roster.js';

export interface TraceOptions {
  /** Once the file is about this large, further events are dropped and counted. By default there is no limit. */
  maxBytes?: number;
}

export interface Trace {
  /** Ends the trace on every worker and closes the file. Rejects if the file could not be written in full. */
  stop(): Promise<void>;
}

/** Streams every worker's scheduling to `path`, as Chrome trace-event JSON. The process's exit stops it too. */
export function startTrace(path: string | URL, options: TraceOptions = {}): Trace {
  checkReachesWorkers('startTrace()');
  if (!(path instanceof URL) && (typeof path !== 'string' || path === '')) {
    throw invalidType(`startTrace() takes the path of the file to write, not ${show(path)}`);
  }
  const { maxBytes = Infinity } = checkOptions('startTrace()', options, ['maxBytes']);
  if (typeof maxBytes !== 'number' || !(maxBytes > 0)) {
    throw outOfRange(`the maxBytes of startTrace() must be a number above 0, not ${show(maxBytes)}`);
  }
  const target = createTraceFile(path, maxBytes);
  const recording = Recording.start({ kind: 'trace', target });
  if (isMainNode) closeAtExit(recording.job);
  else void callNode(MAIN_NODE, closeAtExit, recording.job);
  let stopped: Promise<void> | undefined;
  return {
    stop() {
      return (stopped ??= recording.stop().then((members) => {
        const failure = close(recording, new TraceFile(target), members);
        if (failure !== undefined) throw failure;
      }));
    },
  };
}

/** On the main thread: the traces that may still be open. */
const unfinished = new Map<TraceFile, Recording>();

export function closeAtExit(job: Job): void {
  if (job.tool.kind !== 'trace') return;
  for (const file of unfinished.keys()) if (file.isClosed) unfinished.delete(file);
  unfinished.set(new TraceFile(job.tool.target), new Recording(job));
  // First, since workers are stopped at their termination gates by a listener of the runtime's.
  process.off('exit', closeTraces).prependListener('exit', closeTraces);
}

export function closeTraces(): void {
  for (const [file, recording] of unfinished) {
    const failure = file.isClosed ? undefined : close(recording, file, recording.stopNow());
    if (failure !== undefined) warn(failure.message);
  }
}

function close(recording: Recording, file: TraceFile, members: Member[]): Error | undefined {
  const silent = members.filter(({ read }) => read === undefined);
  file.close(silent.flatMap(({ node }) => describeSilence(node, recording.age)));
  const { failure, dropped } = file.outcome;
  if (failure === undefined) return undefined;
  const message = `the trace is cut short, because writing it failed with ${failure}: ${dropped} events were dropped`;
  return Object.assign(new Error(message), { code: failure });
}

/** A worker that never got to end its last slice gets one that says so. */
function describeSilence(node: number, age: number): object[] {
  const place = { pid: processOf(node), tid: workerLane(node, WorkerLane.Trouble) };
  const last = isAlive(node) ? lastRunOn(node) : undefined;
  const busySince = last ? wordOf(node, nodes.BUSY_SINCE) : 0;
  const start = busySince === 0 ? age : Math.min(age, Math.max(0, age - coarseAge(busySince, now())));
  const name = isAlive(node) ? `stuck${last ? ` in ${threadLabel(last.thread, last.ractor)}` : ''}` : 'lost';
  return [
    { name: 'thread_name', ph: 'M', ...place, args: { name: 'did not answer' } },
    { name, cat: 'stuck', ph: 'X', ...place, ts: Math.round(start * 1000), dur: Math.round((age - start) * 1000) },
  ];
}
