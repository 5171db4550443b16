// What only a node itself can learn of its heap, published so that `stats()` need not ask.
//
// The 'inspect' region has a record of 64-bit floats for each node slot, written by that node alone:
// NODE last, so that a reader can tell a record from the one that the slot's previous occupant left.
import { performance, type PerformanceEntry, PerformanceObserver } from 'node:perf_hooks';
import { getHeapStatistics } from 'node:v8';
import { clockOffset, monotonicNow } from '#runtime:basics';
import { selfNode, slotOf } from '#runtime:memory';
import { inEmptyContext } from '#runtime:scheduler';
import { gaugeFloats as floats, gaugeHeader } from '../region.js';

const RECORD = 8;
/** The node's id plus one. */
const NODE = 0;
const HEAP_USED = 1;
const HEAP_TOTAL = 2;
const GC_COUNT = 3;
const GC_MS = 4;
const GC_LONGEST = 5;
/** When its event loop started, on the clock that all threads share. */
const STARTED_AT = 6;

const own = RECORD * slotOf(selfNode);

export interface Gauges {
  /** Bytes, as of the last garbage collection. */
  heapUsed: number;
  heapTotal: number;
  /** Garbage-collection pauses since `manycore/inspect` was imported: how many, their sum and the longest. */
  gcCount: number;
  gcTime: number;
  gcLongest: number;
}

export const gcListeners = new Set<(pause: PerformanceEntry) => void>();
let observer: PerformanceObserver | undefined;

/** The header's word is set by the first thread to import this package. */
export const isFirstToImport = (): boolean => Atomics.compareExchange(gaugeHeader, 0, 0, 1) === 0;

export function publishGauges(): void {
  if (observer !== undefined) return;
  observer = new PerformanceObserver((list) => count(list.getEntries()));
  inEmptyContext((type) => observer?.observe({ type }), 'gc' as const);
  floats.fill(0, own, own + RECORD);
  floats[own + STARTED_AT] = clockOffset + Math.max(0, performance.nodeTiming.loopStart);
  refreshGauges();
  floats[own + NODE] = selfNode + 1;
}

/** Brings this node's record up to date. */
export function refreshGauges(): void {
  if (observer !== undefined) count(observer.takeRecords());
}

function count(pauses: PerformanceEntry[]): void {
  for (const pause of pauses) {
    floats[own + GC_COUNT]++;
    floats[own + GC_MS] += pause.duration;
    floats[own + GC_LONGEST] = Math.max(floats[own + GC_LONGEST], pause.duration);
    for (const listener of gcListeners) listener(pause);
  }
  const heap = getHeapStatistics();
  floats[own + HEAP_USED] = heap.used_heap_size;
  floats[own + HEAP_TOTAL] = heap.total_heap_size;
}

/** All zero for a node that has not published yet. */
export function readGauges(node: number): Gauges {
  const at = RECORD * slotOf(node);
  const read = (offset: number): number => (floats[at + NODE] === node + 1 ? floats[at + offset] : 0);
  return {
    heapUsed: read(HEAP_USED),
    heapTotal: read(HEAP_TOTAL),
    gcCount: read(GC_COUNT),
    gcTime: read(GC_MS),
    gcLongest: read(GC_LONGEST),
  };
}

/** Milliseconds; 0 for a node that has not published yet. */
export function uptimeOf(node: number): number {
  const at = RECORD * slotOf(node);
  return floats[at + NODE] === node + 1 ? monotonicNow() - floats[at + STARTED_AT] : 0;
}
