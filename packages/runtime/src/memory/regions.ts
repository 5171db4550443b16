import { type BootData, claimedBootData } from './boot-data.js';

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

export const bootData: BootData | undefined = claimedBootData;

const regions: Partial<Regions> = bootData?.regions ?? {};

export function region(name: RegionName): SharedArrayBuffer {
  return (regions[name] ??= new SharedArrayBuffer(SIZES[name]));
}

export function allRegions(): Regions {
  for (const name of Object.keys(SIZES)) region(name as RegionName);
  return regions as Regions;
}
