// Long lists of like records get code of their own. Nothing that arrives may depend on that.
import { keep } from '#runtime/codec/ownership';
import { pack } from '#runtime/codec/pack';
import { unpack } from '#runtime/codec/unpack';
import fc from 'fast-check';
import { makeShareable, move, MovedError } from 'manycore';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { cloneable, portrait } from './graphs.js';

const copy = (value) => unpack(pack(value), {});
const row = (id) => ({
  id,
  name: `row ${id}`,
  isOpen: id % 2 === 0,
  weight: id / 8,
  tags: ['new', `${id % 3}`],
  owner: { name: 'Ada', places: [{ x: -id, y: 1e6 }] },
  note: null,
});
const rows = (count = 20) => Array.from({ length: count }, (_, id) => row(id));
copy(rows(600));

test('such a list is written by compiled code, which reads each getter once', () => {
  const list = rows();
  const callers = [];
  Object.defineProperty(list[9].owner, 'name', { get: () => callers.push(new Error().stack.split('\n')[2]) });
  expect(copy(list)[9].owner.name).toBe(1);
  expect(callers).toEqual([expect.stringContaining('writeRow')]);
});

const PATHS = ['', 'id', 'name', 'isOpen', 'weight', 'tags', 'tags 1', 'tags 5', 'tags name', 'owner', 'owner more'];
PATHS.push('owner places', 'owner places 0', 'owner places 0 x', 'note');

function put(list, index, path, value) {
  const keys = [index, ...path.split(' ').filter(Boolean)];
  keys.slice(0, -1).reduce((holder, key) => holder[key], list)[keys.at(-1)] = value;
}

test('any part of a record can be anything else', () => {
  const other = fc.oneof(
    cloneable,
    fc.string({ maxLength: 9, unit: fc.constantFrom('\0', 'a', 'ÿ') }),
    fc.constantFrom('x'.repeat(40), 'x'.repeat(41), 'Ā', -0, [], Array(2), Array(16).fill('a'), { y: 1, x: 2 }),
  );
  const property = fc.property(fc.array(fc.tuple(fc.constantFrom(...PATHS), other), { maxLength: 8 }), (changes) => {
    const list = rows();
    changes.forEach(([path, value], i) => put(list, 2 + 2 * i, path, value));
    expect(portrait(copy(list))).toEqual(portrait(list));
  });
  fc.assert(property, { seed: 18, numRuns: 150 });
});

test('strings that differ only in their length or last byte stay apart', () => {
  const names = Array.from({ length: 42 }, (_, length) =>
    ['\0', 'a', 'ÿ'].map((end) => end.padStart(length, '\0')),
  ).flat();
  const list = ['', ...names, '', ...names].map((name) => ({ ...row(1), name }));
  expect(copy(list)).toEqual(list);
});

test('parts keep their identity, and are shared, moved or refused as anywhere else', () => {
  const list = rows();
  list[5].tags = list[4].tags;
  list[6].owner.places[0] = list;
  list[8] = list[7];
  list[9].owner = makeShareable(list[9].owner);
  list[10].owner = Object.assign(Object.create(null), list[10].owner);
  const { owner } = list[11];
  move(owner);
  const got = copy(list);
  const pairs = [
    [got[5].tags, got[4].tags],
    [got[6].owner.places[0], got],
    [got[8], got[7]],
    [got[9].owner, list[9].owner],
  ];
  for (const [one, other] of pairs) expect(one).toBe(other);
  expect([Object.getPrototypeOf(got[10].owner), got[11].owner.name]).toEqual([null, 'Ada']);
  expect(() => owner.name).toThrow(MovedError);
  expect(() => copy(list)).toThrow('a value that was moved (at value[11].owner)');
  Object.setPrototypeOf((list[11] = row(11)), class Row {}.prototype);
  expect(() => copy(list)).toThrow('an instance of Row (at value[11])');
});

test('wide records in lists nest to the limit, and no further', () => {
  const wide = (inner) => ({ ...Object.fromEntries(Array.from({ length: 62 }, (_, i) => [`f${i}`, i])), inner });
  const filler = () =>
    Object.assign(wide(0), { more: Object.fromEntries(Array.from({ length: 30 }, (_, i) => [`g${i}`, i])) });
  for (let i = 0; i < 2; i++) copy(Array.from({ length: 300 }, filler));
  const level = (inner) => [
    Object.assign(wide(0), { more: 0 }),
    Object.assign(wide(inner), { more: 0 }),
    ...Array(14).fill(0),
  ];
  let value = 0;
  for (let depth = 0; depth < 1200; depth += 2) value = level(value);
  expect(copy(value)).toHaveLength(16);
  expect(() => copy([value])).toThrow('nesting limit');
});

test('a list that is cut short is an error', () => {
  const packet = keep(pack(rows(16)));
  for (let end = packet.end - 150; end < packet.end; end++)
    expect(() => unpack({ ...packet, end }, {})).toThrow('corrupt');
});

const ODD_KEYS = `
  import { Port } from 'manycore';
  import { deepStrictEqual } from 'node:assert';
  const text = JSON.stringify(Array.from({ length: 600 }, (_, i) => ({ ['__proto__']: i, '"); stranger(\\u2028': { a: [i] } })));
  async function send(list) {
    const port = new Port();
    port.send(list);
    deepStrictEqual(await port.receive(), JSON.parse(text));
  }`;

test.each([[[]], [['--disallow-code-generation-from-strings']]])(
  'any key will do, with the flags %j',
  async (flags) => {
    expect(await runProgram(`${ODD_KEYS} await send(JSON.parse(text));`, { flags })).toMatchObject({
      code: 0,
      stderr: '',
    });
  },
);

test('keys that may have come from the network are never written into code', async () => {
  const { stdout, stderr } = await runProgram(`${ODD_KEYS}
    import { fromWire, toWire } from '#runtime/codec/wire';
    const sources = [];
    globalThis.Function = new Proxy(Function, { construct: (real, args) => (sources.push(args.at(-1)), new real(...args)) });
    await send(fromWire(toWire(JSON.parse(text), { maxBytes: 1e6 }), { maxBytes: 1e6 }));
    console.log(['writeRow', 'readRow', 'stranger', '__proto__'].filter((word) => sources.join().includes(word)).join());`);
  expect([stdout, stderr]).toEqual(['writeRow,readRow\n', '']);
});
