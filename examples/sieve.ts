// A pool of Ractors counts primes, a segment at a time. Arguments: [limit = 100000000]
import { config, Port, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

const SEGMENT = 1 << 20;

type Segment = { from: number; to: number };
type Report = { ractor: Ractor<unknown>; count: number; largest: number };

/** Marks the numbers from `from` up to `to` that have a smaller factor among `factors`. */
function sieve({ from, to }: Segment, factors: number[]): Uint8Array {
  const composite = new Uint8Array(to - from);
  for (const factor of factors) {
    const first = Math.max(factor * factor, Math.ceil(from / factor) * factor);
    for (let i = first - from; i < composite.length; i += factor) composite[i] = 1;
  }
  return composite;
}

function primesUpTo(limit: number): number[] {
  if (limit < 2) return [];
  const composite = sieve({ from: 2, to: limit + 1 }, primesUpTo(Math.floor(Math.sqrt(limit))));
  return Array.from(composite.keys(), (i) => i + 2).filter((n) => !composite[n - 2]);
}

function countPrimes(segment: Segment, factors: number[]) {
  const composite = sieve(segment, factors);
  let count = 0;
  for (let i = 0; i < composite.length; i++) count += 1 - composite[i];
  return { count, largest: count > 0 ? segment.from + composite.lastIndexOf(0) : 0 };
}

/** Each report also asks for the next segment, so a faster Ractor gets more of them. */
function* siever(factors: number[], reports: Port<Report>) {
  let found = { count: 0, largest: 0 };
  for (;;) {
    reports.send({ ractor: Ractor.current, ...found });
    const segment = yield* Ractor.receive<Segment | null>();
    if (!segment) return;
    found = countPrimes(segment, factors);
  }
}

const limit = wholeNumber(0, 'the limit', 100_000_000, 2);
const start = performance.now();
const factors = primesUpTo(Math.floor(Math.sqrt(limit)));
const reports = new Port<Report>();

let working = config().maxCpu;
for (let i = 0; i < working; i++) Ractor.spawn(siever, factors, reports);

let [primes, largest] = [0, 0];
for (let from = 2; working > 0; from += SEGMENT) {
  const report = await reports.receive();
  primes += report.count;
  largest = Math.max(largest, report.largest);
  report.ractor.send(from <= limit ? { from, to: Math.min(from + SEGMENT, limit + 1) } : null);
  if (from > limit) working--;
}
console.log(`${primes} primes up to ${limit}, the largest ${largest} (${(performance.now() - start).toFixed(0)} ms)`);
