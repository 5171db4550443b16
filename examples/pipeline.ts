// Three stages, a Ractor each, that sum the odd squares. Arguments: [numbers = 100000]
import { type Port, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

async function sum() {
  let total = 0n;
  for await (const square of Ractor.current.defaultPort) total += square as bigint;
  return total;
}

async function square(next: Port<bigint>) {
  for await (const n of Ractor.current.defaultPort) next.send(BigInt(n as number) ** 2n);
  // end() closes the next stage's port after everything sent so far, which ends that stage's loop.
  next.end();
}

async function keepOdd(next: Port<number>) {
  for await (const n of Ractor.current.defaultPort) if ((n as number) % 2 === 1) next.send(n as number);
  next.end();
}

const count = wholeNumber(0, 'the number of numbers', 100_000, 0);
const start = performance.now();

const summer = Ractor.with<bigint>({ name: 'sum' }).spawn(sum);
const squarer = Ractor.with<number>({ name: 'square' }).spawn(square, summer.defaultPort);
const filter = Ractor.with<number>({ name: 'keepOdd' }).spawn(keepOdd, squarer.defaultPort);

for (let n = 1; n <= count; n++) filter.send(n);
filter.defaultPort.end();

const total = await summer.value();
console.log(`the odd squares of 1 to ${count} add up to ${total} (${(performance.now() - start).toFixed(0)} ms)`);
