import { configure, Port, Ractor, shutdown } from 'manycore';
import { afterAll } from 'vitest';

configure({ maxCpu: 2 });
afterAll(() => shutdown());

export type Carry = <T>(value: T) => Promise<T>;

const local = new Port<unknown>();
const replies = new Port<unknown>();
let echo: Ractor<void> | undefined;

export const onSameWorker: Carry = async <T>(value: T) => {
  local.send(value);
  return (await local.receive()) as T;
};

/** There and back. */
export const throughAnotherWorker: Carry = async <T>(value: T) => {
  echo ??= Ractor.with({ worker: 0 }).spawn(function* (out: Port<unknown>) {
    for (;;) out.send(yield* Ractor.receive());
  }, replies);
  echo.send(value);
  return (await replies.receive()) as T;
};

export const placements: [string, Carry][] = [
  ['on the same worker', onSameWorker],
  ['through another worker', throughAnotherWorker],
];
