// Finds GVL contention with the profiler, and cures it by moving the work to a Pool.
//
//   npm run example -- contention [jobs] [trace file]
import { all, type Op, Pool, sleep, Thread, type Work } from 'manycore';
import { profileGvl, startTrace } from 'manycore/inspect';

const jobs = Number(process.argv[2] ?? 6);
if (!Number.isInteger(jobs) || jobs < 1) {
  console.error('Usage: contention [jobs] [trace file]');
  process.exit(2);
}

function* countPrimes(limit: number): Op<number> {
  let count = 0;
  for (let n = 2; n < limit; n++) {
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) count++;
  }
  return count;
}

/** Stands for the part of a server that should answer at once. */
function* respond(): Op {
  for (;;) yield* sleep(2);
}

async function measure(title: string, start: (limit: number, job: number) => Work<number>): Promise<string> {
  const profiler = profileGvl();
  const responder = Thread.with({ name: 'responder' }).spawn(respond);
  const counts = await all(Array.from({ length: jobs }, (_, job) => start(600_000 + job, job)));
  responder.kill();
  await responder.join();
  const profile = await profiler.stop();
  const { p99, total, forGvl } = profile.threads.find((thread) => thread.id === responder.id)!;
  const share = Math.round((100 * forGvl) / total);
  console.log(`${title}\n\n${profile}\n`);
  console.log(`The responder waited ${total.toFixed(1)} ms (p99 ${p99.toFixed(2)} ms), ${share}% of it for a GVL.\n`);
  return counts.join();
}

// The workers start here, so that neither profile includes that.
const pool = new Pool(countPrimes);
await all(Array.from({ length: jobs }, () => pool.run(50_000)));
const trace = process.argv[3] === undefined ? undefined : startTrace(process.argv[3]);

// Threads of one Ractor take turns under one GVL, so the responder waits behind every job.
const before = await measure('Before: every job is a thread of the main Ractor', (limit, job) =>
  Thread.with({ name: `job ${job}` })
    .spawn(countPrimes, limit)
    .value(),
);

// A pool's Ractors each have a GVL of their own, on other workers.
const after = await measure('After: the jobs run in a Pool', (limit) => pool.run(limit));
await pool.close();

await trace?.stop();
console.log(before === after ? 'Both runs agree.' : 'The runs disagree.');
