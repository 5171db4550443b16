// `node --import manycore/register app.ts`
import { isMainThread, setEnvironmentData, workerData } from 'node:worker_threads';
import { REGISTERED } from '#runtime/bodies/lifted/imports';
import { installHooks } from './hooks/install.js';

setEnvironmentData(REGISTERED, true);

// Workers inherit the flag. The library's own install the hooks when they first need them, and most never do.
const ownWorker = !isMainThread && workerData?.manycore !== undefined;
if (!ownWorker) installHooks();
