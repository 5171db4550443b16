// The types are the part of OpenTelemetry's that is used here, so that the package compiles and runs without it.
import { invalidType, show } from '#runtime:errors';
import type { RactorStats } from './ractors.js';
import { stats } from './stats.js';
import type { WorkerStats } from './workers.js';

type Attributes = Record<string, string>;
type Description = { description: string; unit: string };
type Callback<Instrument> = (result: {
  observe(instrument: Instrument, value: number, attributes?: Attributes): void;
}) => void;

/** An OpenTelemetry `Meter`. */
export interface Meter<Instrument> {
  createObservableCounter(name: string, options: Description): Instrument;
  createObservableGauge(name: string, options: Description): Instrument;
  addBatchObservableCallback(callback: Callback<Instrument>, instruments: Instrument[]): void;
  removeBatchObservableCallback(callback: Callback<Instrument>, instruments: Instrument[]): void;
}

/** A worker's value, given the Ractors that it hosts. Ractors are summed up, since a series for each would be too many. */
type Read = (worker: WorkerStats, ractors: RactorStats[]) => number;

const sumOf =
  (field: 'threads' | 'gvlWaiters' | 'queued'): Read =>
  (_, ractors) =>
    ractors.reduce((sum, ractor) => sum + ractor[field], 0);

const METRICS: [name: string, kind: 'Counter' | 'Gauge', unit: string, description: string, read: Read][] = [
  ['worker.busy_time', 'Counter', 's', 'Time spent running code', (worker) => worker.busyTime / 1000],
  ['worker.idle_time', 'Counter', 's', 'Time spent with nothing to run', (worker) => worker.idleTime / 1000],
  ['worker.stuck', 'Gauge', '1', '1 while the worker is stuck', (worker) => Number(worker.state === 'stuck')],
  ['worker.run_queue', 'Gauge', '{ractor}', 'Ractors that wait for the worker', (w) => w.runQueue + w.unstarted],
  ['worker.switches', 'Counter', '{switch}', 'Switches between threads', (worker) => worker.switches],
  ['worker.steals', 'Counter', '{ractor}', 'Ractors taken from other workers', (worker) => worker.steals],
  ['messages.sent', 'Counter', '{message}', 'Messages sent to other workers', (worker) => worker.sent],
  ['messages.received', 'Counter', '{message}', 'Messages received from other workers', (worker) => worker.received],
  ['messages.queued', 'Gauge', '{message}', "Unread messages in Ractors' default ports", sumOf('queued')],
  ['ractors', 'Gauge', '{ractor}', 'Ractors that have not ended', (_, ractors) => ractors.length],
  ['threads', 'Gauge', '{thread}', 'Live threads', sumOf('threads')],
  ['gvl.waiters', 'Gauge', '{thread}', 'Threads that wait for a GVL', sumOf('gvlWaiters')],
  ['heap.used', 'Gauge', 'By', 'Heap in use after the last collection', (worker) => worker.heapUsed],
  ['gc.count', 'Counter', '{pause}', 'Garbage-collection pauses', (worker) => worker.gcCount],
  ['gc.time', 'Counter', 's', 'Time in garbage-collection pauses', (worker) => worker.gcTime / 1000],
];

/** Reports `stats()` to an OpenTelemetry Meter whenever it collects. The result stops that. */
export function exportMetrics<Instrument>(meter: Meter<Instrument>): () => void {
  if (typeof (meter as Partial<typeof meter> | null)?.addBatchObservableCallback !== 'function') {
    throw invalidType(`exportMetrics() takes an OpenTelemetry Meter, as getMeter() returns, not ${show(meter)}`);
  }
  const instruments = METRICS.map(([name, kind, unit, description]) =>
    meter[`createObservable${kind}`](`manycore.${name}`, { unit, description }),
  );
  const collect: Callback<Instrument> = (result) => {
    const { workers, ractors } = stats();
    const hosted = new Map(workers.map(({ id }) => [id, [] as RactorStats[]]));
    for (const ractor of ractors) hosted.get(ractor.worker)?.push(ractor);
    for (const worker of workers) {
      const attributes = { 'manycore.worker': String(worker.id) };
      METRICS.forEach(([, , , , read], index) => {
        result.observe(instruments[index], read(worker, hosted.get(worker.id) ?? []), attributes);
      });
    }
  };
  meter.addBatchObservableCallback(collect, instruments);
  return () => meter.removeBatchObservableCallback(collect, instruments);
}
