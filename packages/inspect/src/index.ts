import { provideLibrary } from '#runtime:bodies';
import { runOnEveryNode } from '#runtime:calls';
import { isNativeThread } from '#runtime:memory';
import { boot } from './boot.js';
import * as self from './index.js';
import { isFirstToImport, publishGauges } from './stats/gauges.js';
import { isBundled } from './workers.js';

export type { Frame } from '#runtime:threads';
export { backtrace } from './backtrace.js';
export { dump, type DumpOptions } from './dump/dump.js';
export { addThreadHook, type ThreadEvent, type ThreadEventType, type ThreadHookOptions } from './hooks/thread-hooks.js';
export { ThreadKey } from './hooks/thread-key.js';
export { type GvlProfiler, profileGvl, type ProfileOptions } from './recording/profiler.js';
export type { GvlProfile, SlowWait, WaitSummary } from './profile/types.js';
export { exportMetrics } from './recording/metrics.js';
export type { RactorStats } from './stats/ractors.js';
export { type Stats, stats } from './stats/stats.js';
export type { WorkerStats } from './stats/workers.js';
export { startTrace, type Trace, type TraceOptions } from './recording/tracer.js';

boot();
provideLibrary(import.meta.url, self);

// `stats()` never waits, so the workers must be publishing before it is first called.
if (!isNativeThread) {
  publishGauges();
  if (!isBundled && isFirstToImport()) runOnEveryNode(publishGauges, undefined);
}
