import { Bench } from 'tinybench';
import { quantile } from './statistics.mjs';

/** Long enough that reading the clock costs nothing, and that most batches include their share of collections. */
const BATCH_MS = 10;

/** Times a contender's `run(count)` in batches. Every result is in milliseconds per operation. */
export class Stopwatch {
  #contender;
  #fixed;
  #batch;
  #batchMeans = [];

  constructor(contender, fixedBatch) {
    this.#contender = contender;
    this.#fixed = fixedBatch !== undefined;
    this.#batch = fixedBatch ?? contender.step ?? 1;
  }

  async #runBatch() {
    const start = performance.now();
    const outcome = await this.#contender.run(this.#batch);
    const wall = performance.now() - start;
    return { overriddenDuration: (outcome?.elapsed ?? wall) / this.#batch, overriddenIterationCost: wall };
  }

  /** Lets the compiler settle, and meanwhile finds how many operations make a batch. */
  async warmUp(ms) {
    const step = this.#contender.step ?? 1;
    // The first batch may start workers, which must not use up the warm-up.
    await this.#runBatch();
    for (const end = performance.now() + ms; performance.now() < end;) {
      const { overriddenDuration } = await this.#runBatch();
      if (this.#fixed) continue;
      const fitting = Math.min(BATCH_MS / overriddenDuration, this.#batch * 4);
      this.#batch = Math.ceil(fitting / step) * step;
    }
  }

  async round(ms) {
    const bench = new Bench({ time: ms, iterations: 1, warmup: false, throws: true, retainSamples: true });
    bench.add('round', () => this.#runBatch(), { async: true });
    const cpuBefore = process.cpuUsage();
    const [{ result }] = await bench.run();
    const { user, system } = process.cpuUsage(cpuBefore);
    const { p50, samples } = result.latency;
    this.#batchMeans = this.#batchMeans.concat(samples);
    if (this.#contender.hidesCpu) return { value: p50 };
    return { value: p50, cpu: (user + system) / 1000 / (samples.length * this.#batch) };
  }

  /** The p99 of single operations, in a pass of its own because timing each one slows it. */
  async tail(ms) {
    if (!this.#contender.laps) {
      return { p99: quantile(this.#batchMeans, 0.99), p99Of: this.#batch === 1 ? 'operations' : 'batches' };
    }
    const batches = [];
    const end = performance.now() + ms;
    do batches.push(Array.from(await this.#contender.laps(this.#batch)));
    while (performance.now() < end);
    return { p99: quantile(batches.flat(), 0.99), p99Of: 'operations' };
  }
}
