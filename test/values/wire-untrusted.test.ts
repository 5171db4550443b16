// What the wire's decoder makes of bytes that no encoder wrote.
import { Tag } from '#runtime/codec/format';
import { fromWire, toWire } from '#runtime/codec/wire';
import fc from 'fast-check';
import { registerClass } from 'manycore';
import { expect, test, vi } from 'vitest';
import { runProgram } from '../support/program.js';
import { cloneable } from './graphs.js';

const limits = { maxBytes: 1 << 20 };

const ran = [];
function Point() {
  ran.push('constructor');
}
Object.defineProperty(Point.prototype, 'x', {
  set(value) {
    ran.push(value);
  },
});
class Bag extends Set {}
class Bytes extends Buffer {}
class Refused extends Error {
  get code() {
    return ran.push('getter');
  }
}
for (const Class of [Point, Bag, Bytes, Refused]) registerClass(Class);

const varint = (n) => (n < 128 ? [n] : [(n % 128) + 128, ...varint(Math.floor(n / 128))]);
const text = (string) => [Tag.Latin1, ...varint(string.length), ...Buffer.from(string, 'latin1')];
const message = (...parts) => Uint8Array.from([1, 1, ...parts.flat(Infinity)]);
const read = (...parts) => fromWire(message(...parts), limits);
const body = (value) => [...toWire(value, limits).subarray(2)];
const error = (lineage, ...fields) => [Tag.Error, 1, lineage, Tag.False, fields.length, fields];
const [ENUMERABLE, INHERITED] = [0, 2];

/** A value, or one of the three errors. */
function attempt(bytes) {
  let value;
  try {
    value = fromWire(bytes, limits);
  } catch (failure) {
    if (!/^ERR_(CORRUPT_MESSAGE|UNSENDABLE|WIRE_VERSION)$/.test(failure.code)) throw failure;
    if (/call stack/.test(failure.message)) throw failure;
    return 'error';
  }
  if (value instanceof Error) void `${value.name} ${value.message} ${value.stack}`;
  return 'value';
}

const CLASSES = [Object, Array, Function, Error, Map, Set, RegExp, Date, Uint8Array, Buffer, Point, Bag, Refused];
const prototypes = () =>
  CLASSES.flatMap((Class) => [Class, Class.prototype])
    .map((each) => [Object.getPrototypeOf(each), ...Reflect.ownKeys(each)])
    .flat();

const rarer = [
  [new Bag([Object.create(Point.prototype)]), Buffer.from('pooled'), Object.create(null), new Refused('no')],
  [new DOMException('gone', 'AbortError'), new Uint8Array(new ArrayBuffer(4, { maxByteLength: 8 }))],
  JSON.parse('[{ "__proto__": { "a": 1 } }, { "constructor": { "prototype": 2 } }, { "constructor": 3 }]'),
];
for (const each of rarer.flat()) if (each instanceof Error) delete each.stack;
const corpus = [...rarer, ...fc.sample(cloneable, { seed: 17, numRuns: 100 })]
  .map((value) => toWire(value, { maxBytes: 1 << 24 }))
  .filter(({ length }) => length < 1500);

test('damaged and spliced messages give a value or an error, run nothing and change no prototype', () => {
  let state = Number(process.env.FUZZ_SEED ?? 17);
  const below = (n) => ((state = (Math.imul(state, 1_664_525) + 1_013_904_223) >>> 0) >>> 8) % n;
  const pick = () => corpus[below(below(2) ? corpus.length : rarer.length)];
  const insertions = [
    () => [],
    () => [below(Tag.SameKeys + 2)],
    () => [below(256)],
    () => varint(2 ** below(33) - below(2)),
    () => text(['__proto__', 'constructor', 'prototype', 'length', 'then', 'x', '1000', 'Point', 'Bag'][below(9)]),
    () => pick().subarray(below(40)).subarray(0, below(60)),
  ];
  const before = prototypes();
  const outcomes = { value: 0, error: 0 };
  ran.length = 0;
  for (let runs = Number(process.env.FUZZ_RUNS ?? 12_000); runs > 0; runs--) {
    const bytes = [...pick()];
    for (let edits = 1 + below(3); edits > 0; edits--) {
      bytes.splice(below(bytes.length + 1), below(3), ...insertions[below(insertions.length)]());
    }
    outcomes[attempt(Uint8Array.from(bytes))]++;
  }
  expect(Math.min(outcomes.value, outcomes.error)).toBeGreaterThan(200);
  expect([prototypes().filter((each, i) => each !== before[i]), ran]).toEqual([[], []]);
  expect(corpus.map(attempt)).not.toContain('error');
});

test('a message that is cut short or goes on is an error', () => {
  for (const bytes of corpus.filter(({ length }) => length < 200)) {
    const outcomes = Array.from(bytes, (_, length) => attempt(bytes.subarray(0, length)));
    expect([...outcomes, attempt(Uint8Array.of(...bytes, 0))]).not.toContain('value');
  }
});

test('no tag nests without end', () => {
  const units = [
    [Tag.NewKeys, 1, ...text('a')],
    [Tag.Instance, ...text('Bag'), Tag.Set, 1],
    error([Tag.True, text('')], [0, text('a')]),
  ];
  for (let tag = 0; tag < Tag.SmallInt; tag++) units.push([tag], [tag, 0], [tag, 1], [tag, 1, ...text('')]);
  for (const unit of units.map((each) => Buffer.from(each.flat(Infinity)))) {
    expect(attempt(Buffer.concat([message(Tag.NewKeys, 1, text('a')), Buffer.alloc(3000 * unit.length, unit)]))).toBe(
      'error',
    );
  }
});

test.each([
  ['a shape of this process', [Tag.Shaped, 1, 0, 0, 0]],
  ['a handle', [Tag.Handle, 0]],
  ['an attachment', [Tag.ArrayBuffer, Tag.Attachment, 0]],
  ['a shareable value', [Tag.Shared, 0, 0]],
  ['__proto__ in a list of keys', [Tag.NewKeys, 1, text('__proto__'), Tag.Null]],
  ['a class as the `then` of its instance', [Tag.Instance, text('Point'), Tag.Object, 1, text('then'), Tag.OwnClass]],
  ['a pooled Buffer under another prototype', [Tag.Instance, text('Point'), body(Buffer.from('a')), 0]],
  ['a Buffer with a false length', [Tag.Instance, text('Bytes'), body(Buffer.from('a')), 1, text('length'), 99]],
  ['an item past the end of an array', [Tag.SparseArray, 1, 1, text('4000000000'), Tag.Null]],
  ['a long pattern', [Tag.RegExp, text('a'.repeat(5000)), text('')]],
  ['a slow pattern', [Tag.RegExp, text('\\p{RGI_Emoji}'.repeat(9)), text('vi')]],
  ['a bad pattern', [Tag.RegExp, text('('), text('')]],
  ['a huge BigInt', [Tag.BigInt, 0, text('f'.repeat(2 ** 18 + 1))]],
  ['a BigInt that is no number', [Tag.BigInt, 0, text('zz')]],
])('%s is corrupt', (_, parts) => {
  expect(() => read(parts)).toThrow(expect.objectContaining({ code: 'ERR_CORRUPT_MESSAGE' }));
});

test('__proto__ is only a key, and no setter or getter runs', () => {
  ran.length = 0;
  const fields = [2, text('__proto__'), Tag.Null, text('x'), Tag.True];
  const values = [
    read(Tag.Object, fields),
    read(Tag.SparseArray, 0, fields),
    read(Tag.Instance, text('Point'), Tag.Object, fields),
    read(error([Tag.False, text('Refused')], [INHERITED, text('__proto__'), 65], [INHERITED, text('code'), 66])),
  ];
  expect(values.map(Object.getPrototypeOf)).toEqual([Object, Array, Point, Refused].map((Class) => Class.prototype));
  expect([values.every((value) => Object.hasOwn(value, '__proto__')), values[3].code, ran]).toEqual([true, 2, []]);
});

test('an error is always an Error, and can be printed at once', () => {
  let doubled = ['x'];
  for (let level = 0; level < 60; level++) doubled = [doubled, doubled];
  const arrived = fromWire(
    toWire(Object.assign(new Error('', { cause: doubled }), { stack: '' }, { name: doubled }), limits),
    limits,
  );
  expect([String(arrived), arrived.cause[0] === arrived.cause[1]]).toEqual(['Error', true]);
  const point = read(error([Tag.False, text('Point')], [ENUMERABLE, text('x'), 65]));
  expect(Object.getPrototypeOf(point)).toBe(Error.prototype);
});

test('keys that collide in V8 are given up on', () => {
  const bytes = toWire(new Set(Array.from({ length: 2000 }, (_, i) => BigInt(i) << 64n)), limits);
  // Each reading of these clocks is later by what 4 KB of such keys take in a set of 100,000.
  let [wall, cpu] = [0, 0];
  vi.spyOn(performance, 'now').mockImplementation(() => (wall += 400));
  const usage = vi.spyOn(process, 'cpuUsage').mockImplementation(() => ({ user: cpu, system: 0 }));
  try {
    // While the process is paused, or others have the CPU, only one of them moves.
    expect(fromWire(bytes, limits).size).toBe(2000);
    usage.mockImplementation(() => ({ user: (cpu = wall * 1000), system: 0 }));
    expect(() => fromWire(bytes, limits)).toThrow(/take this long.*as strings/);
  } finally {
    vi.restoreAllMocks();
  }
});

test('a megabyte of anything fits in a small heap, and loads and compiles nothing', async () => {
  const units = {
    'far indices': body({ 1000: 0 }),
    'sparse arrays': [Tag.SparseArray, 0, 0],
    holes: body(Array(1000)),
    maps: body(new Map()),
    buffers: body(new ArrayBuffer(0)),
    resizable: body(new ArrayBuffer(0, { maxByteLength: 1 })),
    errors: error([Tag.True, text('IOError')]).flat(Infinity),
    arrays: [Tag.Array, ...varint(100_000)],
  };
  const { stdout, stderr } = await runProgram(
    `import { createRequire } from 'node:module';
    import { fromWire } from '#runtime/codec/wire';
    const loaded = () => Object.keys(createRequire(process.cwd() + '/').cache).length;
    const before = loaded();
    for (const [name, unit] of Object.entries(${JSON.stringify(units)})) {
      const count = Math.floor(1e6 / unit.length);
      const head = [1, 1, ${Tag.Array}, (count & 127) | 128, ((count >> 7) & 127) | 128, count >> 14];
      try {
        fromWire(Buffer.concat([Buffer.from(head), Buffer.alloc(count * unit.length, Buffer.from(unit))]), { maxBytes: 1 << 20 });
        console.log(name, 'arrived');
      } catch (error) {
        console.log(name, /memory|size limit|count/.exec(error.message)?.[0] ?? error);
      }
    }
    console.log(loaded() - before);`,
    { flags: ['--max-old-space-size=80', '--disallow-code-generation-from-strings'] },
  );
  expect(stderr).toBe('');
  expect(stdout).toMatchInlineSnapshot(`
    "far indices memory
    sparse arrays memory
    holes size limit
    maps memory
    buffers memory
    resizable memory
    errors memory
    arrays count
    0
    "
  `);
});
