// The work that manycore and its peers are given. Every worker loads this module, so it imports nothing.

export const message = { id: 123, op: 'resize', tags: ['a', 'b'], w: 1.5 };

export const echo = (value) => value;

export const fibonacci = (n) => (n < 2 ? n : fibonacci(n - 1) + fibonacci(n - 2));

/** Holds its thread for `ms` by the clock, so that the ideal time of a set of such tasks is known. */
export function occupy(ms) {
  const end = performance.now() + ms;
  while (performance.now() < end);
}

export class Echo {
  echo(value) {
    return value;
  }
}
