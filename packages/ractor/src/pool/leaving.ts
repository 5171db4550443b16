// Why a runner may have to leave its worker, as its pool hears of it.
import { hostsOthers } from './pool-workers.js';
import { runnerHandles } from './runner-handle.js';

export interface Leaving {
  ractorId: number;
  /** Its call has held the worker while other Ractors lived there, or the worker's heap is past its limit. */
  reason: 'neighbours' | 'heap';
}

/** The runner starts no call until this has returned. */
export function runnerWouldLeave({ ractorId, reason }: Leaving): void {
  const runner = runnerHandles.get(ractorId);
  if (runner === undefined) return;
  const { dispatcher } = runner;
  const { workers } = dispatcher;
  if (reason === 'heap') return dispatcher.closeWorker(runner.worker);
  if (!workers.areShared) return;
  workers.hasLongCalls = true;
  for (const worker of workers.list.filter(({ node }) => hostsOthers(node))) dispatcher.closeWorker(worker);
}

export function leaveSetAside(node: number): void {
  const runners = [...runnerHandles.values()].filter((runner) => runner.node === node);
  for (const { dispatcher, worker } of runners) dispatcher.closeWorker(worker, true);
}
