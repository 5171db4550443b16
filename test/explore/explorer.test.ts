// The explorer itself, on programs whose interleavings are known.
import { describe, expect, test } from 'vitest';
import { type Context, explore, type Scenario } from './explorer/index.js';

const twice = (body: (context: Context) => void, check?: Scenario['check']): Scenario => ({
  threads: { a: body, b: body },
  check,
});

describe('the explorer', () => {
  test('finds a lost update with one preemption and not with none, and shows the steps', () => {
    const scenario = twice(
      (context) => void context.words('counter')[0]++,
      (context) => context.assert(context.words('counter')[0] === 2, 'lost an update'),
    );
    expect(explore(scenario, 0).failure).toBeNull();
    expect(explore(scenario, 1).failure?.split('\n').slice(0, 3)).toEqual([
      'check failed: Error: lost an update',
      '  a: load counter[0] -> 0',
      '  b: load counter[0] -> 0',
    ]);
  });

  test('reaches exactly the orders that the bound allows', () => {
    const count = (name: string) => (context: Context) => {
      for (let step = 0; step < 3; step++)
        context.words(name)[step] = context.Atomics.add(context.words('count'), 0, 1);
    };
    const scenario = { threads: { a: count('seen by a'), b: count('seen by b') } };
    // The 20 ways to merge two runs of three steps, counted by how many blocks they have beyond two.
    expect([0, 1, 2, 3, 4, 5].map((bound) => explore(scenario, bound).endings)).toEqual([2, 6, 14, 18, 20, 20]);
  });

  test('finds a lost wake-up', () => {
    const scenario = (waitsFor: (flag: Int32Array) => number): Scenario => ({
      threads: {
        sleeper(context) {
          const flag = context.words('flag');
          if (flag[0] === 0) context.Atomics.wait(flag, 0, waitsFor(flag));
        },
        waker(context) {
          context.words('flag')[0] = 1;
          context.Atomics.notify(context.words('flag'), 0);
        },
      },
    });
    expect(
      explore(
        scenario(() => 0),
        3,
      ).failure,
    ).toBeNull();
    expect(
      explore(
        scenario((flag) => flag[0]),
        1,
      ).failure,
    ).toMatch(/^sleeper hangs/);
  });

  test('kills a thread between any two of its steps', () => {
    const { endings } = explore(
      {
        threads: { victim: (context) => void context.words('trace').fill(1, 0, 4), killer: (c) => c.kill('victim') },
        check: (context) => [0, 1, 2, 3].forEach((index) => context.words('trace')[index]),
      },
      1,
    );
    expect(endings).toBe(5);
  });

  test('reports an endless loop, and a patch that no longer applies', () => {
    const spin = (context: Context): void => {
      while (context.words('flag')[0] === 0);
    };
    expect(explore({ threads: { spin } }, 0).failure).toMatch(/^spin failed: Error: still running/);
    expect(() => explore(twice(spin), 0, [['runtime/links/ring', 'no such text', '']])).toThrow(/update the patch/);
  });
});
