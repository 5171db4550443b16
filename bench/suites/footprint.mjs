import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';
import { entry, Port, Queue, Ractor, run, sleep, Thread, timeout } from 'manycore';
import { cpuPercent, settledMemory } from '../support/usage.mjs';
import { CORES, onEveryWorker, startWorkers } from '../support/workers.mjs';

const HOUR = 3_600_000;

function* popOnce(queue) {
  yield* queue.pop();
}

async function heapPerThread(count) {
  const queue = new Queue();
  const before = settledMemory().heapUsed;
  for (let i = 0; i < count; i++) Thread.spawn(popOnce, queue);
  while (queue.numWaiting < count) await nextTurn();
  return (settledMemory().heapUsed - before) / queue.numWaiting;
}

/** Spawns a multiple of 1,000 Ractors, and gives their handles once all have started and wait for a message. */
async function idleRactors(count) {
  const started = new Port();
  const ractors = [];
  function* idle(port) {
    port.send(true);
    yield* Ractor.receive();
  }
  while (ractors.length < count) {
    for (let i = 0; i < 1000; i++) ractors.push(Ractor.spawn(idle, started));
    for (let i = 0; i < 1000; i++) await started.receive();
  }
  return ractors;
}

async function settledResidentMemory() {
  await onEveryWorker(entry(new URL('../support/usage.mjs', import.meta.url), 'settledMemory'));
  return settledMemory().rss;
}

async function residentPerRactor(count) {
  await startWorkers(CORES);
  await idleRactors(1000);
  const before = await settledResidentMemory();
  const ractors = await idleRactors(count);
  return ((await settledResidentMemory()) - before) / ractors.length;
}

async function idleCpu(ms) {
  await startWorkers(CORES);
  await idleRactors(1000);
  Thread.spawn(() => sleep(HOUR));
  // The compiler's background threads finish first.
  await delay(300);
  return cpuPercent(ms);
}

/** The work really waits, so each timeout has to set its timer and clear it. */
function* beatTimeouts(count) {
  for (let i = 0; i < count; i++) yield* timeout(HOUR + (i % 1000), Thread.pass());
}

/** Measures from inside the thread, which would release anything that it had gathered by ending. */
function* heapGrowth(count) {
  yield* beatTimeouts(10_000);
  const before = settledMemory().heapUsed;
  yield* beatTimeouts(count);
  return settledMemory().heapUsed - before;
}

const sized =
  (size, measure) =>
  ({ quick }) => ({ measure: () => measure(quick ? size / 10 : size) });

export default {
  thread: {
    title: 'Heap for each of 1,000,000 parked threads',
    unit: 'B',
    limit: 600,
    goal: 400,
    ours: sized(1_000_000, heapPerThread),
  },
  ractor: {
    title: 'Resident memory for each of 100,000 idle Ractors',
    unit: 'B',
    limit: 4096,
    goal: 2048,
    ours: sized(100_000, residentPerRactor),
  },
  idle: { title: 'Share of a core used by 1,000 idle Ractors', unit: '%', limit: 1, ours: sized(2000, idleCpu) },
  timeouts: {
    title: 'Heap growth over 1,000,000 timeouts that never fire',
    unit: 'B',
    limit: 2 ** 20,
    ours: sized(1_000_000, (count) => run(heapGrowth(count))),
  },
};
