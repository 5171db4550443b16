/** Times in milliseconds. The percentiles are within 2%; the other figures are exact. */
export interface Distribution {
  count: number;
  total: number;
  p50: number;
  p90: number;
  p99: number;
  max: number;
}

/** A histogram as plain data: `counts` lists each used bucket, then its count. */
export interface HistogramData {
  counts: number[];
  total: number;
  max: number;
}

// A time's bucket is the exponent and the first five bits of its 32-bit float, from 2^-14 ms (61 ns) up.
const float = new Float32Array(1);
const bits = new Int32Array(float.buffer);
const SHIFT = 23 - 5;
const FIRST = (127 - 14) << 5;
export const BUCKETS = 40 << 5;
/** Most threads wait only a few times, and a list of their buckets is far smaller than a count for every bucket. */
const LISTED = 128;

export function bucketOf(ms: number): number {
  float[0] = ms;
  return Math.max(0, Math.min(BUCKETS - 1, (bits[0] >> SHIFT) - FIRST));
}

export function middleOf(bucket: number): number {
  bits[0] = ((bucket + FIRST) << SHIFT) | (1 << (SHIFT - 1));
  return float[0];
}

export class Histogram {
  count = 0;
  total = 0;
  max = 0;
  private listed: number[] = [];
  private counts: Uint32Array | Float64Array | null = null;

  add(ms: number): void {
    const bucket = bucketOf(ms);
    this.total += ms;
    if (ms > this.max) this.max = ms;
    if (++this.count === 2 ** 32) this.counts = Float64Array.from(this.allCounts());
    if (this.counts !== null) this.counts[bucket]++;
    else if (this.listed.push(bucket) === LISTED) this.counts = this.allCounts();
  }

  private allCounts(): Uint32Array | Float64Array {
    if (this.counts !== null) return this.counts;
    const counts = new Uint32Array(BUCKETS);
    for (const bucket of this.listed.splice(0)) counts[bucket]++;
    return counts;
  }

  toData(): HistogramData {
    const counts = this.listed.flatMap((bucket) => [bucket, 1]);
    this.counts?.forEach((count, bucket) => count > 0 && counts.push(bucket, count));
    return { counts, total: this.total, max: this.max };
  }
}

/** The used buckets of several histograms together, shortest first, each with its count. */
export function mergeBuckets(parts: readonly HistogramData[]): [bucket: number, count: number][] {
  const merged = new Map<number, number>();
  for (const { counts } of parts) {
    for (let i = 0; i < counts.length; i += 2) merged.set(counts[i], (merged.get(counts[i]) ?? 0) + counts[i + 1]);
  }
  return [...merged].sort(([a], [b]) => a - b);
}

export function summarize(parts: readonly HistogramData[]): Distribution {
  const buckets = mergeBuckets(parts);
  const count = buckets.reduce((sum, [, each]) => sum + each, 0);
  const max = parts.reduce((most, part) => Math.max(most, part.max), 0);
  const percentile = (percent: number): number => {
    let left = Math.ceil((count * percent) / 100);
    if (left === count) return max;
    const [bucket] = buckets.find(([, each]) => (left -= each) <= 0) as [number, number];
    return Math.min(middleOf(bucket), max);
  };
  const total = parts.reduce((sum, part) => sum + part.total, 0);
  return { count, total, p50: percentile(50), p90: percentile(90), p99: percentile(99), max };
}
