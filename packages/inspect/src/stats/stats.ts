import { liveNodes } from '#runtime:memory';
import { refreshGauges } from './gauges.js';
import { type RactorStats, ractorStats } from './ractors.js';
import { type WorkerStats, workerStats } from './workers.js';

export interface Stats {
  /** The main thread, then every worker that has been started. */
  workers: WorkerStats[];
  /** Every Ractor that has not ended, the main one first, except those of actors at rest. */
  ractors: RactorStats[];
}

/** Reads shared memory, and so answers at once even while a worker is stuck. */
export function stats(): Stats {
  refreshGauges();
  return { workers: liveNodes().map(workerStats), ractors: ractorStats() };
}
