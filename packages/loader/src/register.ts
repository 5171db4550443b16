// `node --import manycore/register app.ts`
import { createRequire } from 'node:module';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import type { REGISTERED } from '#runtime:bodies';

// The loader imports only types from the runtime, which would otherwise start in the hooks thread as well.
setEnvironmentData('manycore:registered' satisfies typeof REGISTERED, true);

// Workers inherit the flag. The library's own install the hooks when they first need them, and most never do.
if (isMainThread || getEnvironmentData('manycore:boot') === undefined) {
  (createRequire(import.meta.url)('./hooks/install.js') as typeof import('./hooks/install.js')).installHooks();
}
