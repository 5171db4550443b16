// Every handler and hook of this package. A worker loads this module as it starts, so that a tool is attached before
// whatever is sent behind it.
import { boot as bootRactors } from '#ractor';
import { provideFunctions } from '#runtime:bodies';
import { isMainNode } from '#runtime:memory';
import { onNodeLost, onShutdown } from '#runtime:workers';
import { listAsJson, ping } from './dump/dump.js';
import { startJob, stopJob, stopJobs, stopJobsOf, stopJobsOnWorkers } from './recording/jobs.js';
import { closeAtExit } from './recording/tracer.js';
import { publishGauges } from './stats/gauges.js';

let isBooted = false;

export function boot(): void {
  if (isBooted) return;
  isBooted = true;
  bootRactors();
  provideFunctions(import.meta.url, [publishGauges, startJob, stopJob, stopJobs, closeAtExit, ping, listAsJson]);
  onNodeLost(stopJobsOf);
  if (isMainNode) onShutdown(stopJobsOnWorkers);
}
