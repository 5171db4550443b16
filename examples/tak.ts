// The Takeuchi function, in sequence and then in a Ractor each. Arguments: [x = 12] [calls]
import { config, Ractor } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

function tak(x: number, y: number, z: number): number {
  return x <= y ? y : tak(tak(x - 1, y, z), tak(y - 1, z, x), tak(z - 1, x, y));
}

const x = wholeNumber(0, 'x', 12);
const calls = wholeNumber(1, 'the number of calls', 12 * config().maxCpu);
const y = Math.floor(x / 2);

const inSequence = (count: number) => Array.from({ length: count }, () => tak(x, y, 0));
const inParallel = (count: number) =>
  Promise.all(Array.from({ length: count }, () => Ractor.spawn(tak, x, y, 0).value()));

async function time(label: string, compute: () => number[] | Promise<number[]>): Promise<number> {
  const start = performance.now();
  const results = await compute();
  const ms = performance.now() - start;
  console.log(`${label} ${calls} x tak(${x}, ${y}, 0) = ${[...new Set(results)].join(', ')} in ${ms.toFixed(0)} ms`);
  return ms;
}

// One untimed round starts the workers and lets the JIT compile tak on each.
inSequence(1);
await inParallel(config().maxCpu);

const sequential = await time('sequence:', () => inSequence(calls));
const parallel = await time('parallel:', () => inParallel(calls));
console.log(`speed-up: ${(sequential / parallel).toFixed(2)} with maxCpu ${config().maxCpu}`);
