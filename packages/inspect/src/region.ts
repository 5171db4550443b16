// How the 'inspect' region of shared memory is divided. Each part's protocol is stated where it is used.
import { region } from '#runtime:memory';

const memory = region('inspect');
const MB = 1 << 20;

/** stats/gauges.ts: a header in the first cache line, then a record for each node slot. */
export const gaugeHeader = new Int32Array(memory, 0, 1);
export const gaugeFloats = new Float64Array(memory, 64, (MB - 64) / 8);

/** profile/call-progress.ts */
export const MADE_AT_ENTRIES = MB / 8;
export const madeAtTable = new Float64Array(memory, MB, MADE_AT_ENTRIES);

/** profile/arrivals.ts */
export const ARRIVAL_ENTRIES = MB / 8;
export const arrivalTable = new Float64Array(memory, 2 * MB, 2 * ARRIVAL_ENTRIES);
