// What every worker runs.
import { runWorker } from '#runtime';
import { boot } from './boot.js';
import { containFaults } from './ractor/faults.js';
import { prepareToRetire } from './ractor/losses.js';

boot();
void runWorker(prepareToRetire).then(containFaults);
