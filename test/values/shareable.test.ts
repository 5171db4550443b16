import { isShareable, makeShareable, Port, Ractor, registerClass, UnsendableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { placements } from './placements.js';

const catalogue = () => ({ rows: [{ id: 1 }], index: new Map([['a', new Set([1])]]), made: new Date(0) });

function changes(value: ReturnType<typeof catalogue>): (() => unknown)[] {
  return [
    () => (value.rows[0].id = 2),
    () => value.rows.push({ id: 2 }),
    () => value.index.clear(),
    () => value.index.get('a')!.add(2),
    () => value.made.setTime(1),
  ];
}

test('makeShareable freezes deeply, in place', () => {
  const value = catalogue();
  expect(isShareable(value)).toBe(false);
  expect(makeShareable(value)).toBe(value);
  for (const change of changes(value)) expect(change).toThrow(TypeError);
  expect([value, value.rows[0], value.index].every(isShareable)).toBe(true);
  expect(value).toEqual(catalogue());
});

test.each([
  [() => {}, /a function \(at value\.part\)/],
  [Buffer.from('a'), /Buffer \(at value\.part\).*SharedArrayBuffer/],
  [new (class Loose {})(), /registerClass\(Loose\)/],
  [Object.defineProperty({}, 'now', { enumerable: true, get: Date.now }), /getter "now"/],
  [new Blob([]), /Blob.*cannot be frozen/],
])('a value with a part that cannot be shared is refused, and nothing is frozen: %#', (part, message) => {
  const value = { before: {}, part };
  expect(() => makeShareable(value)).toThrow(UnsendableError);
  expect(() => makeShareable(value)).toThrow(message);
  expect([value, value.before].some(Object.isFrozen)).toBe(false);
});

test('isShareable knows primitives, handles, shared memory and data that is frozen all the way down', () => {
  const { freeze } = Object;
  const yes = [1, 'a', null, 1n, Ractor.main, new Port(), new SharedArrayBuffer(1), freeze({ a: freeze([1]) })];
  const no = [{}, freeze({ a: [] }), freeze({ map: new Map() }), new Uint8Array(1), () => {}, Symbol()];
  expect(yes.map(isShareable)).not.toContain(false);
  expect(no.map(isShareable)).not.toContain(true);
});

describe.each(placements)('%s', (_, carry) => {
  test('a shareable value and its parts come back as themselves', async () => {
    const value = makeShareable({ ...catalogue(), port: new Port() });
    const outer = makeShareable({ value });
    expect(await carry(value.rows[0])).toBe(value.rows[0]);
    expect((await carry([outer]))[0]).toBe(outer);
    expect(await carry(value)).toBe(value);
  });

  test('a long chain of values, each made shareable in turn, is no deep nesting', async () => {
    let list: object | null = null;
    for (let i = 0; i < 3000; i++) list = makeShareable({ i, rest: list });
    expect(await carry(list)).toBe(list);
  });
});

test('another worker gets one frozen copy, whoever sends it and whichever Ractor receives it', async () => {
  type Catalogue = ReturnType<typeof catalogue>;
  const value = makeShareable(catalogue());
  const first = Ractor.with({ worker: 0 }).spawn((copy: Catalogue) => {
    Reflect.set(globalThis, 'firstCopy', copy);
    return [isShareable(copy), Object.isFrozen(copy.rows[0]), copy.index.get('a')!.has(1)];
  }, value);
  expect(await first.value()).toEqual([true, true, true]);

  const second = Ractor.with({ worker: 0 }).spawn(function* (rows: unknown) {
    const copy = Reflect.get(globalThis, 'firstCopy');
    return [rows === copy.rows, (yield* Ractor.receive()) === copy];
  }, value.rows);
  Ractor.with({ worker: 1 }).spawn((to: Ractor<unknown>, copy: unknown) => to.send(copy), second, value);
  expect(await second.value()).toEqual([true, true]);
});

test('a shareable instance waits for the receiver to register its class', async () => {
  class Rate {
    percent = 5;
  }
  registerClass(Rate);
  const ractor = Ractor.spawn(function* () {
    class Rate {
      declare percent: number;
      of(amount: number) {
        return (amount * this.percent) / 100;
      }
    }
    yield* Ractor.receive();
    registerClass(Rate);
    return (yield* Ractor.receive<Rate>()).of(200);
  });
  ractor.send('register');
  ractor.send(makeShareable(new Rate()));
  expect(await ractor.value()).toBe(10);
});

test('copies are freed once nobody uses them, also after going both ways, and not before', async () => {
  const { stdout, stderr } = await runProgram(
    `import { makeShareable, Ractor } from 'manycore';
     import { trackedShares } from '#runtime/codec/share-table';
     const echo = Ractor.spawn(async (table) => {
       const { trackedShares } = await import(table);
       for (;;) {
         globalThis.gc();
         Ractor.main.send(await Ractor.receive().then((message) => message ?? trackedShares()));
       }
     }, import.meta.resolve('#runtime/codec/share-table'));
     const ask = (message) => (echo.send(message), Ractor.receive());
     const kept = makeShareable({ kept: true });
     await ask(kept);
     await ask(Array.from({ length: 200 }, (_, i) => makeShareable({ i }))).then(() => {});
     while ((await ask(null)) > 1 || trackedShares() > 1) {
       await new Promise(setImmediate);
       gc();
     }
     console.log((await ask(kept)) === kept, trackedShares());`,
    { flags: ['--expose-gc'] },
  );
  expect({ stdout, stderr }).toEqual({ stdout: 'true 1\n', stderr: '' });
});
