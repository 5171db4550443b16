// The types are the part of OpenTelemetry's that is used here, so that the package compiles and runs without it.
import { checkOptions, invalidType, show } from '#runtime:errors';
import { CallTable } from '../profile/call-table.js';
import type { CallSummary } from '../profile/types.js';
import { Recording } from './recording.js';
import { checkReachesWorkers } from '../workers.js';
import type { RactorStats } from '../stats/ractors.js';
import { stats } from '../stats/stats.js';
import type { WorkerStats } from '../stats/workers.js';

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

const TIMES = [
  ['queued', 'from a call until its body began'],
  ['running', "that calls' own code ran"],
  ['elapsed', "from a body's beginning to its end"],
] as const;
const QUANTILES = [
  ['0.5', 'p50'],
  ['0.9', 'p90'],
  ['0.99', 'p99'],
  ['1', 'max'],
] as const;

export interface MetricsOptions {
  /** Adds series for the calls of each pool and served method. Every worker then times its calls. */
  byName?: boolean;
}

/** Reports `stats()` to an OpenTelemetry Meter whenever it collects. The result stops that. */
export function exportMetrics<Instrument>(meter: Meter<Instrument>, options: MetricsOptions = {}): () => void {
  if (typeof (meter as Partial<typeof meter> | null)?.addBatchObservableCallback !== 'function') {
    throw invalidType(`exportMetrics() takes an OpenTelemetry Meter, as getMeter() returns, not ${show(meter)}`);
  }
  const { byName = false } = checkOptions('exportMetrics()', options, ['byName']);
  if (typeof byName !== 'boolean') {
    throw invalidType(`the byName of exportMetrics() must be true or false, not ${show(byName)}`);
  }
  if (byName) checkReachesWorkers('exportMetrics() with byName');
  const stops = [exportWorkers(meter), ...(byName ? [exportCalls(meter)] : [])];
  return () => stops.splice(0).forEach((stop) => stop());
}

function exportCalls<Instrument>(meter: Meter<Instrument>): () => void {
  const counter = (name: string, unit: string, description: string): Instrument =>
    meter.createObservableCounter(`manycore.calls.${name}`, { unit, description });
  const count = counter('count', '{call}', 'Calls that have ended');
  const failed = counter('failed', '{call}', 'Calls that threw or were cancelled');
  const totals = TIMES.map(([part, text]) => counter(`${part}_time`, 's', `Time ${text}`));
  const quantiles = TIMES.map(([part, text]) =>
    meter.createObservableGauge(`manycore.calls.${part}`, { unit: 's', description: `Quantiles of the time ${text}` }),
  );
  const instruments = [count, failed, ...totals, ...quantiles];
  const calls = CallTable.allocate();
  const table = new CallTable(calls);
  const report = (result: Parameters<Callback<Instrument>>[0], entry: CallSummary): void => {
    const attributes = { [`manycore.${entry.kind}`]: entry.name };
    result.observe(count, entry.count, attributes);
    result.observe(failed, entry.failed, attributes);
    TIMES.forEach(([part], index) => {
      result.observe(totals[index], entry[part].total / 1000, attributes);
      if (entry.count === 0) return;
      for (const [quantile, figure] of QUANTILES) {
        result.observe(quantiles[index], entry[part][figure] / 1000, { ...attributes, quantile });
      }
    });
  };
  const collect: Callback<Instrument> = (result) => table.read().forEach((entry) => report(result, entry));
  meter.addBatchObservableCallback(collect, instruments);
  const recording = Recording.start({ kind: 'calls', calls });
  return () => {
    meter.removeBatchObservableCallback(collect, instruments);
    recording.tellToStop();
  };
}

function exportWorkers<Instrument>(meter: Meter<Instrument>): () => void {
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
