// Ten times the threads should cost about ten times the time; a linear search anywhere would make it a hundred.
import { Queue, run, sleep, Thread } from 'manycore';
import { seededRandom, shuffled } from '../support/random.mjs';
import { cpuTime, settledMemory } from '../support/usage.mjs';

const HOUR = 3_600_000;

function* sleepFor(ms) {
  yield* sleep(ms);
}

function* popFrom(queue) {
  yield* queue.pop();
}

function sleepers(count, shortest, longest) {
  const random = seededRandom();
  return Array.from({ length: count }, () => Thread.spawn(sleepFor, shortest + random() * (longest - shortest)));
}

const waiters = (count, queue) => Array.from({ length: count }, () => Thread.spawn(popFrom, queue));

function* untilParked(threads) {
  for (const thread of threads) while (thread.status !== 'waiting') yield* Thread.pass();
}

function* joinAll(threads) {
  for (const thread of threads) yield* thread.join();
}

function* killInRandomOrder(threads) {
  yield* untilParked(threads);
  for (const thread of shuffled(threads)) thread.kill();
  yield* joinAll(threads);
}

function* feedWaiters(count) {
  const queue = new Queue();
  const threads = waiters(count, queue);
  yield* untilParked(threads);
  for (let i = 0; i < count; i++) queue.push(i);
  yield* joinAll(threads);
}

/** CPU time, since the wall time of sleepers is mostly sleep. */
async function costOf(scenario, count, repeats) {
  settledMemory();
  const before = cpuTime();
  for (let i = 0; i < repeats; i++) await run(scenario(count));
  return (cpuTime() - before) / repeats;
}

const row = (what, scenario) => ({
  title: `CPU time of 100,000 ${what}, over that of 10,000`,
  unit: '×',
  limit: 15,
  goal: 10,
  rounds: 3,
  // By default 10,000 threads fit in V8's young generation and 100,000 do not, and the row would measure that step.
  flags: ['--min-semi-space-size=256', '--max-semi-space-size=256'],
  async ours({ quick }) {
    const few = quick ? 1000 : 10_000;
    await costOf(scenario, few, 10);
    await costOf(scenario, few * 10, 1);
    return {
      async measure() {
        const small = await costOf(scenario, few, 10);
        const large = await costOf(scenario, few * 10, 1);
        const details = [
          { name: 'smaller run', value: small, unit: 'ms' },
          { name: 'larger run', value: large, unit: 'ms' },
        ];
        return { value: large / small, details };
      },
    };
  },
});

export default {
  sleepers: row('sleepers', (count) => joinAll(sleepers(count, 1, 20))),
  'sleepers-killed': row('sleepers killed in random order', (count) =>
    killInRandomOrder(sleepers(count, HOUR, 2 * HOUR)),
  ),
  waiters: row('waiters on one queue', feedWaiters),
  'waiters-killed': row('waiters killed in random order', (count) => killInRandomOrder(waiters(count, new Queue()))),
};
