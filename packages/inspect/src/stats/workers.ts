import { performance } from 'node:perf_hooks';
import { workerIdOf } from '#ractor';
import { nodes } from '#runtime:memory';
import { isDedicated, stageOf, supervised } from '#runtime:workers';
import type { Named, WorkerId } from '../text.js';
import { floatOf, lastRunOn, wordOf } from '../workers.js';
import { type Gauges, readGauges, uptimeOf } from './gauges.js';

/** Counters run from the worker's start, and times are milliseconds. */
export interface WorkerStats extends Gauges {
  /** As `ractor.worker` has it: the main thread is -1, unless it is one of the N workers. */
  id: WorkerId;
  /** `'stuck'`: it has gone `stuckAfter` without a safepoint. */
  state: 'starting' | 'idle' | 'busy' | 'stuck';
  dedicated: boolean;
  /** Unless it is idle, the thread that runs or ran last. */
  running: { thread: Named; ractor: Named } | undefined;
  /** Ractors placed here, how many of them have yet to start, and how many wait for a turn. */
  ractors: number;
  unstarted: number;
  runQueue: number;
  switches: number;
  steals: number;
  /** Messages to and from other workers. */
  sent: number;
  received: number;
  busyTime: number;
  idleTime: number;
}

function stateOf(node: number): WorkerStats['state'] {
  if (stageOf(node) !== nodes.Stage.Running) return 'starting';
  if (node === nodes.selfNode && !nodes.isNativeThread) return 'busy';
  if (wordOf(node, nodes.STUCK) !== 0) return 'stuck';
  return wordOf(node, nodes.BUSY_SINCE) !== 0 ? 'busy' : 'idle';
}

/** libuv's count includes callbacks and a turn that has not ended, but only a worker's parent can read it. */
function timesOf(node: number): Pick<WorkerStats, 'busyTime' | 'idleTime'> {
  const isSelf = node === nodes.selfNode && !nodes.isNativeThread;
  const loop = (isSelf ? performance : supervised.get(node)?.worker?.performance)?.eventLoopUtilization();
  const busyTime = Math.max(loop?.active ?? 0, floatOf(node, nodes.BUSY_MS));
  // A difference of two readings can go down again, so it serves only where libuv's own count is out of reach.
  return { busyTime, idleTime: loop?.idle ?? Math.max(0, uptimeOf(node) - busyTime) };
}

export function workerStats(node: number): WorkerStats {
  const state = stateOf(node);
  return {
    id: workerIdOf(node),
    state,
    dedicated: isDedicated(node),
    running: wordOf(node, nodes.BUSY_SINCE) !== 0 || state === 'stuck' ? lastRunOn(node) : undefined,
    ractors: nodes.loadOf(node) + Number(node === nodes.MAIN_NODE),
    unstarted: nodes.backlogOf(node),
    runQueue: wordOf(node, nodes.RUN_QUEUE),
    switches: floatOf(node, nodes.SWITCHES),
    steals: floatOf(node, nodes.STEALS),
    sent: floatOf(node, nodes.SENT),
    received: floatOf(node, nodes.RECEIVED),
    ...timesOf(node),
    ...readGauges(node),
  };
}
