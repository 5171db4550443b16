import { readFileSync } from 'node:fs';
import * as manycore from 'manycore';
import { IsolationError, Port, Ractor, sleep as nap } from 'manycore';
import { describe, expect, test } from 'vitest';
import { spawnThrough } from './fixtures/wrapper.js';

describe('an inline body', () => {
  test('may be any kind of function', async () => {
    const methods = {
      plain(n: number) {
        return n + 1;
      },
      *generator(n: number) {
        return n + 2;
      },
      async ['computed name'](n: number) {
        return n + 3;
      },
    };
    function factorial(n: number): number {
      return n < 2 ? 1 : n * factorial(n - 1);
    }
    const ractors = [
      Ractor.spawn(methods.plain, 4),
      Ractor.spawn(methods.generator, 4),
      Ractor.spawn(methods['computed name'], 4),
      Ractor.spawn(factorial, 4),
    ];
    expect(await Promise.all(ractors.map((ractor) => ractor.value()))).toEqual([5, 6, 7, 24]);
  });

  test("may use globals and the library's exports, under any name", async () => {
    const Alias = Port;
    const ractor = Ractor.spawn(function* () {
      yield* nap(1);
      return [new Alias() instanceof manycore.Port, Buffer.from('a').length, typeof performance.now()];
    });
    expect(await ractor.value()).toEqual([true, 1, 'number']);
  });

  test('imports from its own file, also when another file spawns it', async () => {
    const ractor = spawnThrough(async () => {
      const [{ double }, { sep }, library] = [
        await import('./fixtures/exports.mjs'),
        await import('node:path'),
        await import('manycore'),
      ];
      return [double(4), sep, library.Ractor === Ractor, import.meta.url];
    });
    expect(await ractor.value()).toEqual([8, '/', true, import.meta.url]);
  });

  test('may spawn bodies of its own, under the same rules', async () => {
    const ractor = Ractor.spawn(function* (secret: number) {
      const inner = Ractor.spawn(function* () {
        return yield* Ractor.spawn(async () => (await import('./fixtures/exports.mjs')).double(21)).value();
      });
      try {
        return [Ractor.spawn(() => secret)];
      } catch (error) {
        return [yield* inner.value(), (error as Error).message];
      }
    }, 1);
    expect(await ractor.value()).toEqual([42, expect.stringMatching(/inline\.test\.ts:\d+.* `secret`/)]);
  });

  test('may use syntax that the compiler replaces with helpers', async () => {
    const ractor = Ractor.spawn(() => {
      const log: string[] = [];
      {
        using _resource = { [Symbol.dispose]: () => void log.push('disposed') };
        log.push('used');
      }
      return log;
    });
    expect(await ractor.value()).toEqual(['used', 'disposed']);
  });
});

describe('the spawn throws', () => {
  const refusal = (body: unknown) => {
    try {
      Ractor.spawn(body as () => void);
    } catch (error) {
      return error as Error;
    }
    throw new Error('the body was accepted');
  };

  test('for outer variables, naming each, the site and the remedy', async () => {
    const [limit, cache] = [Date.now(), new Map()];
    const error = refusal(() => cache.get(limit));
    expect(error).toBeInstanceOf(IsolationError);
    expect(error.message).toMatch(/inline\.test\.ts:\d+:\d+ uses the outer names `cache`, `limit`.* as an argument/);
    expect(await Ractor.spawn(() => 'goes on').value()).toBe('goes on');
  });

  test('for an import, by the name that the user wrote', () => {
    expect(refusal(() => readFileSync('x')).message).toMatch(/`readFileSync`.*await import\(\).*entry\(\)/);
  });

  test("for a user's variable that is named like a global or an export", () => {
    const [config, timeout, performance] = [() => 1, Date.now(), { now: () => 0 }];
    expect(refusal(() => [config(), timeout, performance.now()]).message).toContain(
      '`config`, `timeout`, `performance`',
    );
  });

  test('for a variable that is declared only further down', () => {
    expect(refusal(() => process.pid).message).toContain('`process`');
    const process = { pid: 0 };
  });

  test("for a user's object that holds some of the library", () => {
    const tools = { nap };
    expect(refusal(() => tools.nap(1)).message).toContain('`tools`');
  });

  test('for a name that is declared nowhere, unless the body asks whether it exists', async () => {
    // @ts-expect-error: undeclared on purpose
    expect(refusal(() => nowhere).message).toContain('`nowhere`');
    // @ts-expect-error: undeclared on purpose
    expect(await Ractor.spawn(() => typeof nowhere).value()).toBe('undefined');
  });

  test('for the `this` of an arrow function', function (this: unknown) {
    expect(refusal(() => this).message).toContain('`this`');
  });

  test.each([
    [Math.max, /bound or built-in/],
    [(() => 1).bind(null), /bound or built-in/],
    [undefined, /must be a function or an entry, not undefined/],
    ['./worker.js', /pass entry\(url\)/],
    [(function* () {})(), /do not call it/],
  ])('a TypeError for %o', (body, message) => {
    expect(refusal(body)).toBeInstanceOf(TypeError);
    expect(refusal(body).message).toMatch(message);
  });
});

describe('the same text with another meaning', () => {
  const often = (spawn: () => Ractor<number>) => Promise.all(Array.from({ length: 40 }, () => spawn().value()));

  test('is refused at another site', async () => {
    expect(await often(() => Ractor.spawn(() => Math.abs(-1)))).toEqual(Array(40).fill(1));
    const shadowed = (Math: { abs(n: number): number }) => Ractor.spawn(() => Math.abs(-1));
    expect(() => shadowed({ abs: () => 2 })).toThrow(IsolationError);
  });

  test('is refused through a wrapper that has passed it often', async () => {
    await often(() => spawnThrough(() => Math.abs(-2)));
    const shadowed = (Math: { abs(n: number): number }) => spawnThrough(() => Math.abs(-2));
    expect(() => shadowed({ abs: () => 2 })).toThrow(IsolationError);
  });

  test('is told apart at one site', async () => {
    const nameOf = (Class: { name: string }) => Ractor.spawn(() => Class.name).value();
    const classes = Array.from({ length: 30 }, (_, i) => (i % 3 ? IsolationError : manycore.ClosedError));
    expect(await Promise.all(classes.map(nameOf))).toEqual(classes.map((Class) => Class.name));
  });
});
