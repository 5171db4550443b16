// A node's part in the profiles, traces and counts of calls that are running.
import { workerIdOf } from '#ractor';
import { clockOffset } from '#runtime:basics';
import { callNode } from '#runtime:calls';
import { isAlive, isMainNode, liveWorkers, selfNode } from '#runtime:memory';
import { CallCounter } from '../profile/call-counter.js';
import { Collector } from '../profile/collector.js';
import { type LiveMemory, LivePublisher } from '../stats/live.js';
import type { WorkerId } from '../text.js';
import type { TraceTarget } from '../trace/file.js';
import { Recorder } from '../trace/recorder.js';
import { Roster } from './roster.js';

export type Tool =
  | { kind: 'profile'; threshold: number; calls: SharedArrayBuffer }
  | { kind: 'trace'; target: TraceTarget }
  | { kind: 'calls'; calls: SharedArrayBuffer }
  | { kind: 'live'; memory: LiveMemory };

export interface Job {
  id: string;
  tool: Tool;
  /** The only node that could read the result, if there is one. The job ends with it. */
  owner: number | undefined;
  roster: SharedArrayBuffer;
  /** When it started, on the clock that all threads share. */
  origin: number;
}

/** For each running job, what stops it and hands in its result. */
const jobs = new Map<string, { owner: number | undefined; stop(): void }>();

function trackerFor(tool: Tool, worker: WorkerId, origin: number): { attach(): void; finish(): unknown } {
  if (tool.kind === 'profile') return new Collector(worker, tool.threshold, origin, tool.calls);
  if (tool.kind === 'trace') return new Recorder(worker, tool.target, origin);
  return tool.kind === 'calls' ? new CallCounter(tool.calls, origin) : new LivePublisher(tool.memory, origin);
}

export function startJob({ id, tool, owner, roster: memory, origin }: Job): void {
  const roster = new Roster(memory);
  if (jobs.has(id) || roster.isClosed || (owner !== undefined && !isAlive(owner))) return;
  const worker = workerIdOf(selfNode);
  const handIn = roster.join(selfNode, worker);
  const tracker = trackerFor(tool, worker, origin - clockOffset);
  tracker.attach();
  if (jobs.size === 0 && !isMainNode) process.on('exit', stopJobs);
  jobs.set(id, { owner, stop: () => handIn(tracker.finish()) });
  // It may have been stopped just now by an owner that did not see this node yet.
  if (roster.isClosed) stopJob(id);
}

export function stopJob(id: string): void {
  const job = jobs.get(id);
  jobs.delete(id);
  if (jobs.size === 0) process.off('exit', stopJobs);
  job?.stop();
}

export function stopJobs(): void {
  for (const id of jobs.keys()) stopJob(id);
}

export function stopJobsOf(node: number): void {
  for (const [id, { owner }] of jobs) if (owner === node) stopJob(id);
}

/** For `shutdown()`: the workers are about to be terminated, which gives them no 'exit' event. */
export function stopJobsOnWorkers(): void {
  if (jobs.size > 0) for (const node of liveWorkers()) callNode(node, stopJobs, undefined).catch(() => {});
}
