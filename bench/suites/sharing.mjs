// What would stop the runtime from scaling, counted where it cannot be timed. docs/benchmarks.md defines each figure.
import { setTimeout as delay } from 'node:timers/promises';
import { entry, Ractor } from 'manycore';
import { areWorkersPassive } from '#runtime/memory/bell';
import { arenaBytesInUse } from '#runtime/links/ring-arena';
import { atomicWrites, newLog, plainStores, wrapAtomics } from '../support/sharing/writes.mjs';
import { message } from '../support/tasks.mjs';
import { onEveryWorker, startWorkers, TASKS } from '../support/workers.mjs';

const REPEATS = 1000;

const support = (file, name) => entry(new URL(`../support/${file}`, import.meta.url), name);

/** The writes for each `name`, of which one call of `operation` makes `perCall`. */
async function countWrites(log, name, perCall, operation) {
  await operation();
  const plain = await plainStores(log, operation);
  const writes = await atomicWrites(log, async () => {
    for (let i = 0; i < REPEATS; i++) await operation();
  });
  const words = [...writes.values()];
  const common = words.filter((threads) => new Set(threads).size > 1);
  return [
    { name: `atomic writes per ${name}`, value: words.flat().length / REPEATS / perCall },
    { name: 'of those, to a common word', value: common.flat().length / REPEATS / perCall },
    { name: `plain stores per ${name}`, value: plain / perCall },
  ];
}

async function countMessages(log) {
  const answerer = Ractor.with({ worker: 0 }).spawn(support('round-trip/ractors.mjs', 'answer'));
  answerer.send(Ractor.current.defaultPort);
  return countWrites(log, 'message', 2, () => {
    answerer.send(message);
    return Ractor.receive();
  });
}

function countSpawns(log) {
  const echo = entry(TASKS, 'echo');
  return countWrites(log, 'spawn', 1, () => Ractor.spawn(echo, message).value());
}

async function linkEveryPair(workers) {
  const spawn = (_, worker) => Ractor.with({ worker }).spawn(support('sharing/greeter.mjs'));
  const greeters = Array.from({ length: workers }, spawn);
  for (const greeter of greeters) greeter.send(greeters);
  await Promise.all(greeters.map((greeter) => greeter.join()));
}

async function untilQuiet() {
  for (let bytes = -1; !areWorkersPassive() || bytes !== arenaBytesInUse(); await delay(200)) bytes = arenaBytesInUse();
}

async function measure(workers) {
  await startWorkers(workers);
  const linksToMain = arenaBytesInUse();
  const log = newLog();
  wrapAtomics(log);
  await onEveryWorker(support('sharing/writes.mjs', 'wrapAtomics'), log);
  const counts = [...(await countMessages(log)), ...(await countSpawns(log))];
  await linkEveryPair(workers);
  const peak = { name: 'just after every pair has talked', value: arenaBytesInUse(), unit: 'B' };
  await untilQuiet();
  return {
    value: linksToMain,
    details: [peak, { name: 'once they are quiet', value: arenaBytesInUse(), unit: 'B' }, ...counts],
  };
}

const row = (workers) => ({
  title: `Memory for links, and shared writes, with ${workers} workers`,
  unit: 'B',
  timeLimit: 120_000,
  ours: ({ quick }) => ({ measure: () => measure(quick ? Math.min(workers, 4) : workers) }),
});

export default Object.fromEntries([2, 16, 128].map((workers) => [`${workers}-workers`, row(workers)]));
