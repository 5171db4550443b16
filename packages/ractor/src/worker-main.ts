// What every worker runs.
import { parentPort } from 'node:worker_threads';
import { bootData } from '#runtime:memory';
import { runWorker } from '#runtime:workers';
import { boot } from './boot.js';
import { prepareToRetire } from './ractor/exits.js';
import { containFaults } from './ractor/faults.js';

boot();
// The control port follows the rest of the boot data: see workers/supervisor.ts.
parentPort!.once('message', (control) => {
  Object.assign(bootData!, { control });
  void runWorker(prepareToRetire).then(containFaults);
});
