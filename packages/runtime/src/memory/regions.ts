import { workerData } from 'node:worker_threads';

const MB = 1 << 20;

/** The process-wide shared memory. It is address space only: a page costs nothing until it is written. */
const SIZES = {
  nodes: 5 * MB,
  cells: 257 * MB,
  ledger: 64 * MB,
  rings: 256 * MB,
  text: 64 * MB,
  output: 4096,
  blocking: 16 * MB,
  io: 64 * MB,
  inspect: 4 * MB,
};

export type RegionName = keyof typeof SIZES;
export type Regions = Record<RegionName, SharedArrayBuffer>;

/** What a thread that the library starts finds under `workerData.manycore`. */
export interface BootData {
  regions: Regions;
  /** The node that this thread is. A native thread gets the node whose pool it belongs to. */
  node: number;
  /** True for the native threads behind `blocking()`, which have no links and host no Ractors. */
  native: boolean;
  /** A native thread's id: see os-threads.ts. */
  osThread?: number;
}

export const bootData: BootData | undefined = (workerData as { manycore?: BootData } | null)?.manycore;

const regions: Partial<Regions> = bootData?.regions ?? {};

export function region(name: RegionName): SharedArrayBuffer {
  return (regions[name] ??= new SharedArrayBuffer(SIZES[name]));
}

export function allRegions(): Regions {
  for (const name of Object.keys(SIZES)) region(name as RegionName);
  return regions as Regions;
}
