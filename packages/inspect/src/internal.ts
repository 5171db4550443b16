// All that other packages may use of this one, as '#inspect'. Users never see it.
export { DEFAULT_THRESHOLD, recordProfile } from './recording/profiler.js';
export { closeTraces } from './recording/tracer.js';
export { watchLive } from './recording/watch.js';
export { writeReport } from './report/index.js';
export { formatTop, type Sample } from './stats/top.js';
export { printable } from './text.js';
