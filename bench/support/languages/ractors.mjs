// The same four programs as programs.erl and programs.go. Each takes a count, checks its result, and gives the milliseconds
// that the counted part took. No Ractor is pinned.
import { strictEqual } from 'node:assert';
import { entry, Ractor } from 'manycore';

const [ANSWER, IDENTITY, RELAY, SKYNET] = ['answer', 'identity', 'relay', 'skynetNode'].map((name) =>
  entry(import.meta.url, name),
);

const IN_FLIGHT = 1000;
const RING = 10_000;

export function* answer(asker) {
  for (;;) asker.send((yield* Ractor.receive()) + 1);
}

export function* pingPong(count) {
  const answerer = Ractor.spawn(ANSWER, Ractor.current);
  answerer.send(-1);
  let ball = yield* Ractor.receive();
  const start = performance.now();
  for (let i = 0; i < count; i++) {
    answerer.send(ball);
    ball = yield* Ractor.receive();
  }
  const elapsed = performance.now() - start;
  answerer.kill();
  strictEqual(ball, count);
  return elapsed;
}

export const identity = (value) => value;

export function* spawn(count) {
  const start = performance.now();
  let sum = 0;
  for (let done = 0; done < count; done += IN_FLIGHT) {
    const wave = [];
    for (let i = 0; i < IN_FLIGHT; i++) wave.push(Ractor.spawn(IDENTITY, 1));
    for (let i = 0; i < IN_FLIGHT; i++) sum += yield* wave[i].value();
  }
  strictEqual(sum, count);
  return performance.now() - start;
}

export function* relay(next) {
  for (;;) {
    const hops = yield* Ractor.receive();
    if (hops < 0) return next.send(hops);
    next.send(hops + 1);
  }
}

export function* ring(count) {
  let first = Ractor.current;
  for (let i = 1; i < RING; i++) first = Ractor.spawn(RELAY, first);
  first.send(0);
  yield* Ractor.receive();
  const start = performance.now();
  let hops = 0;
  while (hops < count) {
    first.send(hops + 1);
    hops = yield* Ractor.receive();
  }
  const elapsed = performance.now() - start;
  first.send(-1);
  yield* Ractor.receive();
  strictEqual(hops, count);
  return elapsed;
}

export function* skynetNode(first, size) {
  if (size === 1) return first;
  const part = size / 10;
  const children = [];
  for (let i = 0; i < 10; i++) children.push(Ractor.spawn(SKYNET, first + i * part, part));
  let sum = 0;
  for (let i = 0; i < 10; i++) sum += yield* children[i].value();
  return sum;
}

export function* skynet(size) {
  const start = performance.now();
  strictEqual(yield* Ractor.spawn(SKYNET, 0, size).value(), (size * (size - 1)) / 2);
  return performance.now() - start;
}
