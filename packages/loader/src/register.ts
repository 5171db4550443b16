// `node --import manycore/register app.ts`
import Module, { createRequire } from 'node:module';
import { isMainThread, setEnvironmentData, workerData } from 'node:worker_threads';
import { REGISTERED } from '#runtime/bodies/lifted/imports';

const load = createRequire(import.meta.url);

setEnvironmentData(REGISTERED, true);

// With the hooks on another thread, each import inside the library would cost a round trip to it.
if (isMainThread && !('registerHooks' in Module)) load('#ractor');

// Workers inherit the flag. The library's own install the hooks when they first need them, and most never do.
if (isMainThread || workerData?.manycore === undefined) {
  (load('./hooks/install.js') as typeof import('./hooks/install.js')).installHooks();
}
