// What every worker runs.
import { runWorker } from '#runtime/cluster/worker-life';
import './manycore.js';
import { containFaults } from './ractors/faults.js';
import { prepareToRetire } from './ractors/losses.js';

void runWorker(prepareToRetire).then(containFaults);
