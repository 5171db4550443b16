// The figures of calls by name, in memory that all nodes share. They can be read at any time, and outlive a worker.
//
// A node that finds no row for a label reserves the next by adding to ROWS, writes the label, and then its LENGTH. Nodes
// that race may each make a row for one label, so the reader joins them. All figures change by atomics. Row 0 has no
// label, and takes whatever finds no room.
import { BUCKETS, bucketOf, type HistogramData, summarize } from './histogram.js';
import type { CallSummary } from './types.js';
import type { CallLabel } from '../text.js';
import type { CallTimes } from './call-progress.js';

const MOST_ROWS = 1000;
const OTHERS: CallLabel = { kind: 'call', name: '(others)' };

const ROWS = 0;
const HEADER_WORDS = 16;

const LENGTH = 0;
const FAILED = 1;
const LABEL = 2;
/** Room for the longest label as JSON. */
const LABEL_WORDS = 382;
/** Three histograms follow. Each has its total in nanoseconds (two words), the bits of its maximum, and its buckets. */
const [TOTAL, MAX, COUNTS] = [0, 2, 4];
const HISTOGRAM_WORDS = COUNTS + BUCKETS;
const [QUEUED, RUNNING, ELAPSED] = [0, 1, 2].map((index) => LABEL + LABEL_WORDS + index * HISTOGRAM_WORDS);
const ROW_WORDS = ELAPSED + HISTOGRAM_WORDS;

const baseOf = (row: number): number => HEADER_WORDS + row * ROW_WORDS;

// The bits of positive floats are in the same order as their values.
const float = new Float32Array(1);
const floatBits = new Uint32Array(float.buffer);

export class CallTable {
  private readonly words: Uint32Array;
  private readonly totals: BigUint64Array;
  private readonly bytes: Buffer;
  private readonly labels: (CallLabel | undefined)[] = [OTHERS];
  /** The rows that this node has found, by kind and name. */
  private readonly rows = new Map<string, Map<string, number>>();

  /** Address space only: a page costs nothing until it is written. */
  static allocate(): SharedArrayBuffer {
    return new SharedArrayBuffer(4 * baseOf(1 + MOST_ROWS));
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Uint32Array(memory);
    this.totals = new BigUint64Array(memory);
    this.bytes = Buffer.from(memory);
  }

  private get lastRow(): number {
    return Math.min(Atomics.load(this.words, ROWS), MOST_ROWS);
  }

  rowOf({ kind, name }: CallLabel): number {
    const known = this.rows.get(kind)?.get(name);
    if (known !== undefined) return known;
    for (let row = 1; row <= this.lastRow; row++) if (this.learn(row, kind, name)) return row;
    const row = this.lastRow < MOST_ROWS ? Atomics.add(this.words, ROWS, 1) + 1 : Infinity;
    if (row > MOST_ROWS) return 0;
    const length = this.bytes.write(JSON.stringify({ kind, name }), 4 * (baseOf(row) + LABEL), 4 * LABEL_WORDS);
    Atomics.store(this.words, baseOf(row) + LENGTH, length);
    this.learn(row, kind, name);
    return row;
  }

  private learn(row: number, kind: string, name: string): boolean {
    const label = this.labelOf(row);
    if (label?.kind !== kind || label.name !== name) return false;
    this.rows.set(kind, (this.rows.get(kind) ?? new Map<string, number>()).set(name, row));
    return true;
  }

  /** Undefined while it is being written. */
  labelOf(row: number): CallLabel | undefined {
    const length = Atomics.load(this.words, baseOf(row) + LENGTH);
    const start = 4 * (baseOf(row) + LABEL);
    if (length > 0) this.labels[row] ??= JSON.parse(this.bytes.toString('utf8', start, start + length)) as CallLabel;
    return this.labels[row];
  }

  /** Counts as it is spent, so that the total also has the calls in flight, and callbacks that outlive their call. */
  addRunning(row: number, ms: number): void {
    this.addToTotal(baseOf(row) + RUNNING, ms);
  }

  addCall(row: number, { failed, queued, running, elapsed }: CallTimes): void {
    const base = baseOf(row);
    this.addToTotal(base + QUEUED, queued);
    this.addToTotal(base + ELAPSED, elapsed);
    this.count(base + QUEUED, queued);
    this.count(base + RUNNING, running);
    this.count(base + ELAPSED, elapsed);
    if (failed) Atomics.add(this.words, base + FAILED, 1);
  }

  private addToTotal(at: number, ms: number): void {
    Atomics.add(this.totals, (at + TOTAL) / 2, BigInt(Math.round(ms * 1e6)));
  }

  private count(at: number, ms: number): void {
    const { words } = this;
    float[0] = ms;
    const bits = floatBits[0];
    for (let max = words[at + MAX]; bits > max;) max = Atomics.compareExchange(words, at + MAX, max, bits);
    Atomics.add(words, at + COUNTS + bucketOf(ms), 1);
  }

  private histogramAt(at: number): HistogramData {
    const { words } = this;
    const counts: number[] = [];
    for (let bucket = 0; bucket < BUCKETS; bucket++) {
      const count = words[at + COUNTS + bucket];
      if (count > 0) counts.push(bucket, count);
    }
    floatBits[0] = Atomics.load(words, at + MAX);
    return { counts, total: Number(Atomics.load(this.totals, (at + TOTAL) / 2)) / 1e6, max: float[0] };
  }

  /** Those that ran longest come first. */
  read(): CallSummary[] {
    const byLabel = new Map<string, number[]>();
    for (let row = 0; row <= this.lastRow; row++) {
      const label = this.labelOf(row);
      const key = JSON.stringify(label);
      if (label !== undefined) byLabel.set(key, [...(byLabel.get(key) ?? []), baseOf(row)]);
    }
    const summaries = [...byLabel].map(([key, bases]): CallSummary => {
      const [queued, running, elapsed] = [QUEUED, RUNNING, ELAPSED].map((part) =>
        summarize(bases.map((base) => this.histogramAt(base + part))),
      );
      const failed = bases.reduce((sum, base) => sum + Atomics.load(this.words, base + FAILED), 0);
      return { ...(JSON.parse(key) as CallLabel), count: elapsed.count, failed, queued, running, elapsed };
    });
    return summaries
      .filter(({ count, running }) => count + running.total > 0)
      .sort((a, b) => b.running.total - a.running.total);
  }
}
