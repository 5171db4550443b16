// Skynet: a tree of green threads, ten children each, sums the numbers of its leaves. Arguments: [leaves = 1000000]
import { type Op, Ractor, run, Thread } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

/** Splits `size` leaves into at most ten runs. */
function tenths(first: number, size: number): [first: number, size: number][] {
  const step = Math.ceil(size / 10);
  const runs: [number, number][] = [];
  for (let offset = 0; offset < size; offset += step) runs.push([first + offset, Math.min(step, size - offset)]);
  return runs;
}

function* skynet(first: number, size: number): Op<number> {
  if (size === 1) return first;
  const children = tenths(first, size).map(([from, count]) => Thread.spawn(skynet, from, count));
  let sum = 0;
  for (const child of children) sum += yield* child.value();
  return sum;
}

const leaves = wholeNumber(0, 'the number of leaves', 1_000_000);
const start = performance.now();

// The root's children are Ractors, so that the threads below them are spread over every core.
const total = await run(function* () {
  const branches = tenths(0, leaves).map(([from, count]) => Ractor.spawn(skynet, from, count));
  let sum = 0;
  for (const branch of branches) sum += yield* branch.value();
  return sum;
});
console.log(`${leaves} leaf threads add up to ${total} (${(performance.now() - start).toFixed(0)} ms)`);
