// The process-wide shared memory. A page becomes resident only when it is written, but a limit such as `ulimit -d`, and
// Windows, count every page that could be. So most regions start empty and grow.
//
// Give a view of a growing region its length: one that tracks the buffer's is many times slower.
import { readFileSync } from 'node:fs';
import { getEnvironmentData, type ResourceLimits, setEnvironmentData, type Worker } from 'node:worker_threads';
import { RactorError } from '../errors.js';
import { type BootData, claimedBootData } from './boot-data.js';

const MB = 1 << 20;

/** Any thread may meet any index of these at any time, so they are whole from the start. */
const FIXED = { nodes: 5 * MB, cells: 257 * MB, output: 4096, blocking: 16 * MB, inspect: 4 * MB };
/** The most that each can grow to. */
const GROWING = { ledger: 64 * MB, rings: 256 * MB, text: 64 * MB, io: 64 * MB };
const SIZES = { ...FIXED, ...GROWING };

export type RegionName = keyof typeof SIZES;
export type Regions = Record<RegionName, SharedArrayBuffer>;

export const bootData: BootData | undefined = claimedBootData;

const regions: Partial<Regions> = Object.assign(Object.create(null), bootData?.regions);

/** All copies of the library write to one stdout, so they share its locks. A new layout needs a new key. */
const OUTPUT_KEY = 'manycore:output:1';

/** A growing region has at least `bytes` afterwards; by default, all that it can have. */
export function region(name: RegionName, bytes = SIZES[name]): SharedArrayBuffer {
  try {
    const buffer = (regions[name] ??= create(name));
    if (buffer.growable && buffer.byteLength < bytes) buffer.grow(bytes);
    return buffer;
  } catch (cause) {
    // Another thread may have made it larger still.
    const buffer = regions[name];
    if (buffer !== undefined && buffer.byteLength >= bytes) return buffer;
    throw new RactorError(
      `cannot reserve ${Math.ceil(bytes / MB)} MB of address space for shared memory (${name}): ` +
        "raise the process's limit (ulimit -d, ulimit -v) or, on Windows, the size of the page file",
      { cause },
    );
  }
}

/** Whether any thread has asked for any of a growing region. */
export const isTaken = (name: keyof typeof GROWING): boolean => (regions[name]?.byteLength ?? 0) > 0;

export function allRegions(): Regions {
  for (const name of Object.keys(SIZES) as RegionName[]) region(name, Object.hasOwn(FIXED, name) ? undefined : 0);
  return regions as Regions;
}

function create(name: RegionName): SharedArrayBuffer {
  if (Object.hasOwn(GROWING, name)) return new SharedArrayBuffer(0, { maxByteLength: SIZES[name] });
  // Under a limit there are fewer cells, which leaves most of it to the workers' heaps.
  if (name === 'cells')
    return new SharedArrayBuffer(Math.min(SIZES.cells, MB * Math.max(2, (dataLimitLeft() / MB) >> 4)));
  if (name !== 'output') return new SharedArrayBuffer(SIZES[name]);
  const output =
    (getEnvironmentData(OUTPUT_KEY) as SharedArrayBuffer | undefined) ?? new SharedArrayBuffer(SIZES.output);
  setEnvironmentData(OUTPUT_KEY, output);
  return output;
}

const NO_LIMIT = 2 ** 40;
let dataLimit: number | undefined;

/** The bytes that `ulimit -d` still allows, where Linux tells. */
function dataLimitLeft(): number {
  try {
    dataLimit ??= Number(/^Max data size +(\d+)/m.exec(readFileSync('/proc/self/limits', 'utf8'))?.[1] ?? NO_LIMIT);
    if (dataLimit >= NO_LIMIT) return NO_LIMIT;
    return dataLimit - Number(/^VmData:\s+(\d+)/m.exec(readFileSync('/proc/self/status', 'utf8'))![1]) * 1024;
  } catch {
    return (dataLimit = NO_LIMIT);
  }
}

/** From Node 24 on, the limit counts a thread's whole range for compiled code: 512 MB, or on request this little. */
const CODE_RANGE_MB = Number.parseInt(process.versions.node) >= 24 ? 64 : 0;
const THREAD_MB = CODE_RANGE_MB + 24;

/** The threads that this one has started, and that have yet to take their memory. */
const booting = new Set<Worker>();

export function noteBooting(worker: Worker): void {
  const hasBooted = (): void => void booting.delete(worker);
  booting.add(worker.once('online', hasBooted).once('exit', hasBooted));
}

/** The limits that let a new thread fit under `ulimit -d`. Throws if it cannot, since V8 would abort the process. */
export function limitsToFit(): ResourceLimits {
  const left = dataLimitLeft();
  if (left === NO_LIMIT) return {};
  const leftMb = Math.max(0, Math.floor(left / MB) - booting.size * THREAD_MB);
  if (leftMb >= THREAD_MB) return CODE_RANGE_MB > 0 ? { codeRangeSizeMb: CODE_RANGE_MB } : {};
  throw new RactorError(
    `a new thread takes ${THREAD_MB} MB of address space on this version of Node, and the process's ` +
      `limit leaves ${leftMb} MB. Raise the limit (ulimit -d)`,
  );
}
