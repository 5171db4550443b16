// `node --import manycore/register app.ts`
import { createRequire } from 'node:module';
import { getEnvironmentData, isMainThread, setEnvironmentData } from 'node:worker_threads';
import type { REGISTERED } from '#runtime:bodies';

// The loader imports only types from the runtime, which would otherwise start in the hooks thread as well.
setEnvironmentData('manycore:registered' satisfies typeof REGISTERED, true);

const hooks = () => createRequire(import.meta.url)('./hooks/install.js') as typeof import('./hooks/install.js');

/** The program's file, if nothing else is going to be loaded beside it. */
function soleProgram(): string | undefined {
  const flags = [...process.execArgv, process.env.NODE_OPTIONS ?? ''].join(' ');
  const loading = flags.match(/(^|\s)(--(import|require|(experimental-)?loader|eval|print|test|interactive)|-[repi])/g);
  return loading?.length === 1 && /--import[= ]\S*register\b/.test(flags) ? process.argv[1] : undefined;
}

if (isMainThread) {
  const program = soleProgram();
  if (program === undefined) hooks().installHooks();
  else hooks().installHooksFor(program, program, false);
} else if (getEnvironmentData('manycore:boot') === undefined) {
  // Workers inherit the flag. The library's own install the hooks when they first need them, and most never do.
  hooks().installHooks();
}
