import { createSecretKey } from 'node:crypto';
import { errorToWire, fromWire, toWire } from '#runtime/codec/wire';
import fc from 'fast-check';
import { isShareable, makeShareable, move, Port, registerClass, TimeoutError } from 'manycore';
import { expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { cloneable, portrait } from './graphs.js';

const limits = { maxBytes: 1 << 24 };
const across = (value) => fromWire(new Uint8Array(toWire(value, limits)), limits);

class Point {
  x = 3;
}
class Bag extends Set {}
class Pixels extends Uint8Array {}
class Refused extends TypeError {
  status = 403;
}
for (const Class of [Point, Bag, Pixels, Refused]) registerClass(Class);

test('whatever structuredClone carries arrives the same', () => {
  const property = fc.property(cloneable, (value) => {
    expect(portrait(across(value))).toEqual(portrait(value));
  });
  fc.assert(property, { seed: 17, numRuns: 300 });
});

test('registered classes and errors keep their class and fields', () => {
  const cause = Object.assign(new TimeoutError('late'), {
    port: new Port(),
    view: new Int8Array(new SharedArrayBuffer(1)),
  });
  const sent = [new Point(), new Bag([new Point()]), new Pixels([1, 2]), new Refused('no', { cause })];
  const arrived = across([...sent, new DOMException('gone', 'AbortError')]);
  expect(arrived.slice(0, 3)).toStrictEqual(sent.slice(0, 3));
  expect(arrived[3]).toBeInstanceOf(Refused);
  expect(arrived[3]).toMatchObject({ message: 'no', status: 403, stack: sent[3].stack });
  expect(arrived[3].cause).toBeInstanceOf(TimeoutError);
  expect(Object.getOwnPropertyNames(arrived[3].cause)).toEqual(['stack', 'message']);
  expect(arrived[4]).toBeInstanceOf(DOMException);
  expect(arrived[4]).toMatchObject({ name: 'AbortError', message: 'gone', code: 20 });
});

test('another process reads a message, however often its shapes were sent here, once it has the class', async () => {
  const rows = Array.from({ length: 50 }, (_, id) => ({ id, at: new Point() }));
  const port = new Port();
  port.send(rows);
  await port.receive();
  const { stdout } = await runProgram(`
    import { fromWire } from '#runtime/codec/wire';
    import { registerClass } from 'manycore';
    const read = () => fromWire(Buffer.from('${Buffer.from(toWire(rows, limits)).toString('hex')}', 'hex'), { maxBytes: 9999 });
    try { read(); } catch (error) { console.log(error.message); }
    registerClass(class Point {});
    console.log(read()[49]);`);
  expect(stdout).toMatch(/class 'Point' from another process.*registerClass.*\n\{ id: 49, at: Point \{ x: 3 \} \}/);
});

test('the bytes of format 1 stay as they are', () => {
  const shared = { a: 1, b: 'é' };
  const value = [shared, { a: -1, b: '€' }, shared, 1.5, 2n, new Map([[null, true]]), new Date(0), new Point()];
  expect(Buffer.from(toWire(value, limits)).toString('hex')).toMatchInlineSnapshot(
    `"010109082002060161060162410601e9210004ffffffff0701ac200b0105000000000000f83f0e00060132130101031100000000000000001c0605506f696e740a0106017843"`,
  );
});

test.each([
  ['this Port', () => new Port()],
  ['a SharedArrayBuffer', () => new SharedArrayBuffer(8)],
  ['an instance of Int32Array on a SharedArrayBuffer', () => new Int32Array(new SharedArrayBuffer(8))],
  ['an instance of Pixels on a SharedArrayBuffer', () => new Pixels(new SharedArrayBuffer(8))],
  ['the function parseInt', () => parseInt],
  ['an instance of Blob', () => new Blob(['x'])],
  ['an instance of SecretKeyObject', () => createSecretKey('x', 'utf8')],
  ['an instance of ReadableStream', () => move(new ReadableStream())],
  ['a BigInt of over 1048576 bits', () => 1n << (2n ** 20n)],
  ['a RegExp of over 4096 characters', () => new RegExp('a'.repeat(4097))],
])('%s is refused by name and path', (what, make) => {
  const send = () => toWire([{ part: make() }], { ...limits, root: 'args' });
  expect(send).toThrow(`cannot send ${what} (at args[0].part): `);
  expect(across({ part: 1 })).toEqual({ part: 1 });
});

test('a shareable value is copied, and a moved one given up', () => {
  const table = makeShareable({ rows: [1] });
  const [first, second] = across([table, table]);
  expect([first, first === second, isShareable(first)]).toEqual([table, true, false]);
  const bytes = new Uint8Array(200_000).fill(7);
  expect(across(move(bytes))[199_999]).toBe(7);
  expect(() => bytes.fill(0)).toThrow(/moved/);
});

test.each([
  ['text', 'x'.repeat(200_000), 0],
  ['bytes', Buffer.alloc(5000), 0],
  ['holes', Array(900), 900],
  ['room to grow', new ArrayBuffer(1, { maxByteLength: 900 }), 900],
])('both ends draw the limit at the same byte, for %s', (_, value, counted) => {
  const bytes = toWire(value, limits);
  const maxBytes = bytes.length + counted;
  expect(fromWire(toWire(value, { maxBytes }), { maxBytes })).toEqual(value);
  expect(() => toWire(value, { maxBytes: maxBytes - 1 })).toThrow(/size limit.*raise maxBytes/);
  expect(() => fromWire(bytes, { maxBytes: maxBytes - 1 })).toThrow(/size limit.*raise maxBytes/);
});

test.each([
  ['objects', (inner) => ({ inner })],
  ['dictionaries', (inner) => ({ 1: inner })],
  ['maps', (inner) => new Map([[1, inner]])],
  ['instances', (inner) => new Bag([inner])],
  ['fields of instances', (inner) => Object.assign(new Point(), { inner })],
])('%s nest as deeply as between threads', (_, wrap) => {
  let value = 1;
  for (let level = 0; level < 1200; level++) value = wrap(value);
  expect(across(value).constructor).toBe(value.constructor);
  expect(() => across(wrap(value))).toThrow('nesting limit');
});

test('whatever is thrown can be sent', () => {
  const thrown = (value, maxBytes = 10_000) => fromWire(errorToWire(value, { maxBytes }), { maxBytes });
  expect(thrown({ status: 1, retry() {} })).toEqual({ status: 1 });
  expect(thrown(() => {}).message).toMatch('a value that cannot be sent was thrown');
  const long = '€'.repeat(9000);
  expect(thrown(Object.assign(new Error(long), { name: long, code: long }), 256).message).toMatch(/^€+$/);
  expect(thrown([long], 256).message).toMatch('what was thrown');
});

test('another version of the format is named', () => {
  expect(() => fromWire(Uint8Array.of(2, 0, 0), limits)).toThrow(/format 2.*reads format 1.*same version/);
});
