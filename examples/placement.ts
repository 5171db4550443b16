// Which thread ran which Ractor. Try RUBY_MN_THREADS=-1, 0 or 1, and RUBY_MAX_CPU=1. Arguments: [ractors = 8]
import { threadId } from 'node:worker_threads';
import { config, description, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

function work(ms: number): number {
  // Busy for long enough that an idle worker has time to start and take some of the others.
  for (const end = performance.now() + ms; performance.now() < end;);
  return threadId;
}

const count = wholeNumber(0, 'the number of Ractors', 8);
console.log(description());
console.log(`mnThreads ${config().mnThreads}, maxCpu ${config().maxCpu}`);

const ractors = Array.from({ length: count }, (_, i) => Ractor.with({ name: `r${i + 1}` }).spawn(work, 50));

const namesByThread = new Map([[threadId, ['main']]]);
for (const ractor of ractors) {
  const thread = await ractor.value();
  namesByThread.set(thread, [...(namesByThread.get(thread) ?? []), ractor.name!]);
}
for (const [thread, names] of [...namesByThread].sort(([a], [b]) => a - b)) {
  console.log(`thread ${thread}${thread === threadId ? ' (main)' : ''}: ${names.join(' ')}`);
}
