// What every worker runs.
import { runWorker } from '#runtime:workers';
import { boot } from './boot.js';
import { prepareToRetire } from './ractor/exits.js';
import { containFaults } from './ractor/faults.js';

boot();
void runWorker(prepareToRetire).then(containFaults);
