// All that other packages may use of the clock, output, settings and boot.
export { boot } from '../boot.js';
export { clockOffset, coarseAge, coarseTime, monotonicNow, now } from '../clock.js';
export { withFastProperties } from '../fast-properties.js';
export { inventories, type Inventory, type InventoryItem } from '../inventory.js';
export { type InLine, Line } from '../line.js';
export { flushOutput, unfinishedLines } from '../output/lines.js';
export { identifyWritersBy, warn } from '../output/streams.js';
export { clearTimeout, LONGEST_TIMER_MS, type RealTimer, setImmediate, setTimeout } from '../real-timers.js';
export { usableCpus } from '../settings/cpus.js';
export { settings } from '../settings/values.js';
