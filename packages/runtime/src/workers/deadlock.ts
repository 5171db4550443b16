// The verdict on a main program that still waits when nothing can happen any more.
import { scheduler } from '../core/state.js';
import type { Wait } from '../core/wait.js';
import { DeadlockError } from '../errors.js';
import { liveWorkers } from '../memory/nodes.js';
import { workerNumberOf } from './membership.js';
import { askWorker, describeWaiting, innermostWaits, reportWaitingThreads } from './node-threads.js';

const REPORT_WITHIN_MS = 5000;

/** The innermost waits of async code outside any body. */
export function mainProgramWaits(): Wait<unknown>[] {
  return innermostWaits(scheduler.resident.ambient);
}

export async function deadlockReport(): Promise<string> {
  const main = `the main program waits for ${describeWaiting(scheduler.resident.ambient)}`;
  const local = reportWaitingThreads();
  const remote = await Promise.all(
    liveWorkers().map(async (node) => {
      const worker = `worker ${workerNumberOf(node)}`;
      const lines = await askWorker(node, reportWaitingThreads, undefined, REPORT_WITHIN_MS);
      return lines?.map((line) => `on ${worker}: ${line}`) ?? [`${worker} did not answer`];
    }),
  );
  const lines = [main, ...local, ...remote.flat()];
  const hint = lines.some((line) => line.includes('(a daemon)')) ? "\nA daemon's timers and I/O do not count." : '';
  return `No live threads left. Deadlock?\n${lines.map((line) => `  ${line}`).join('\n')}${hint}`;
}

/** Throws DeadlockError into `waits`, unless any of them gets its answer while the report is gathered. */
export async function breakDeadlock(waits: Wait<unknown>[]): Promise<void> {
  const report = await deadlockReport();
  if (scheduler.holds > 0 || waits.some((wait) => wait.isSettled)) return;
  for (const wait of waits) wait.abort(new DeadlockError(report));
}
