// Values that the codec's own realm did not make: a package's instances, another realm's objects, Node's streams.
import { deepStrictEqual } from 'node:assert';
import { createRequire } from 'node:module';
import { Readable, Writable } from 'node:stream';
import { createContext, runInContext, runInThisContext } from 'node:vm';
import { pack } from '#runtime/codec/pack';
import { Decimal } from 'decimal.js';
import { isShareable, makeShareable, move, MovedError, Pool, Port, registerClass } from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { onSameWorker, placements } from './placements.js';

describe("a class that keeps its constructor in a field, as decimal.js's does", () => {
  test('is sent once it is registered as advised, to a body that has never heard of it', async () => {
    await using pool = new Pool((price: Decimal) => price.plus('0.2'));
    expect((await errorOf(pool.run(new Decimal('0.1')))).message).toContain('call registerClass(Decimal)');
    registerClass(Decimal);
    expect(await pool.run(new Decimal('0.1'))).toStrictEqual(new Decimal('0.3'));
    expect(await pool.run(move(new Decimal(1)))).toStrictEqual(new Decimal('1.2'));
    expect(await pool.run(makeShareable(new Decimal(2)))).toStrictEqual(new Decimal('2.2'));
    expect(Object.isFrozen(Decimal)).toBe(false);
  });

  test('is loaded from a CommonJS package too', async () => {
    const Required = createRequire(import.meta.url)('decimal.js');
    registerClass(Required, 'Required');
    await using pool = new Pool((price: Decimal) => price.times(3).toString());
    expect(await pool.run(new Required('1.1'))).toBe('3.3');
  });

  test('is told from its clones, which have settings of their own', async () => {
    const Rough = Decimal.clone({ precision: 2 });
    registerClass(Decimal);
    expect(() => new Port().send(new Rough(1))).toThrow(/copy of Decimal: call registerClass/);
    expect(() => registerClass(Rough)).toThrow(/a name of its own/);
    registerClass(Rough, 'Rough');
    const arrived = await onSameWorker([new Rough(1), new Decimal(1)]);
    expect(arrived.map((one) => one.div(3).toString().length)).toEqual([4, 22]);
  });

  test('is rebuilt from its source if it stands alone', async () => {
    class Money {
      constructor(public cents: number) {
        this.constructor = Money;
      }
    }
    registerClass(Money);
    await using pool = new Pool((money: Money) => Reflect.construct(money.constructor, [money.cents + 1]));
    expect(await pool.run(new Money(5))).toStrictEqual(new Money(6));
  });

  test('is not loaded from the installed program that is running', async () => {
    const tool = `const { Pool, registerClass } = require('manycore');
      const outer = [];
      exports.Job = class Job { read() { return outer; } };
      registerClass(exports.Job);
      console.log('started');
      new Pool((job) => job.read()).run(new exports.Job()).catch((error) => console.log(error.name));`;
    const files = {
      'node_modules/tool/main.cjs': tool.replace(
        "'manycore'",
        JSON.stringify(createRequire(import.meta.url).resolve('manycore')),
      ),
    };
    const { stdout } = await runProgram('', { files, flags: ['node_modules/tool/main.cjs'] });
    expect(stdout).toBe('started\nUnsendableError\n');
  });
});

describe('values from another realm', () => {
  const realm = createContext();
  const foreign = (source: string) => runInContext(`(${source})`, realm);
  const SOURCES = [
    '{ a: [1, , 3], b: Object.assign([1], { named: 2 }), long: Array.from({ length: 300 }, (_, i) => ({ i })) }',
    '[new Map([[{}, new Set([[]])]]), new Date(5), /a/gu, Object(1n), Object("s"), Object.create(null)]',
    '[Float64Array.of(1), new DataView(new ArrayBuffer(4), 1), new ArrayBuffer(4)]',
    '[new DataView(new ArrayBuffer(4, { maxByteLength: 8 })), new Uint8Array(new ArrayBuffer(4, { maxByteLength: 8 }))]',
    'new AggregateError([new RangeError("a")], "b", { cause: { c: new SyntaxError("d") } })',
  ];

  test.each(placements)('arrive as our own do %s', async (_, carry) => {
    for (const source of SOURCES) deepStrictEqual(await carry(foreign(source)), runInThisContext(`(${source})`));
  });

  test.each(placements)('share their shared memory %s', async (_, carry) => {
    const words = foreign('new Int32Array(new SharedArrayBuffer(4))');
    (await carry(words))[0] = 7;
    expect(words[0]).toBe(7);
  });

  test('are packed as compactly', () => {
    const source = 'Array.from({ length: 50 }, (_, id) => ({ id, tags: ["a"] }))';
    pack(runInThisContext(source));
    expect(pack(foreign(source)).end).toBe(pack(runInThisContext(source)).end);
  });

  test('can be moved and shared', async () => {
    const moved = foreign('{ bytes: new Uint8Array(100000), list: [1] }');
    const { bytes, list } = moved;
    expect((await onSameWorker(move(moved))).bytes).toHaveLength(100_000);
    for (const use of [() => moved.list, () => bytes.length, () => list.at(0)]) expect(use).toThrow(MovedError);
    const shared = makeShareable(foreign('{ map: new Map([[1, []]]) }'));
    expect(await onSameWorker(shared)).toBe(shared);
    expect(() => shared.map.clear()).toThrow(/shareable/);
    expect(isShareable(foreign('Object.freeze([Object.freeze({})])'))).toBe(true);
  });

  test('keep a registered class, and are refused without one', async () => {
    const [Late, Point] = foreign('[class Late extends RangeError {}, class Point {}]');
    expect(() => new Port().send(new Point())).toThrow('call registerClass(Point)');
    expect(() => new Port().send(foreign('Promise.resolve()'))).toThrow('wait for it');
    expect(() => registerClass(foreign('class Weak extends WeakMap {}'))).toThrow(/internal state/);
    registerClass(Late);
    registerClass(Point);
    const [late, point] = await onSameWorker([new Late(), new Point()]);
    expect([late instanceof Late, point instanceof Point]).toEqual([true, true]);
  });
});

describe('web streams', () => {
  const source = () => new Blob(['a']).stream();
  const firstOf = new Pool(async (stream: ReadableStream) => (await stream.getReader().read()).value);

  test.each<[string, () => unknown]>([
    ['a Blob', source],
    ['pipeThrough', () => source().pipeThrough(new TransformStream())],
    ['tee', () => source().tee()[0]],
    ['ReadableStream.from', () => ReadableStream.from([Uint8Array.of(97)])],
    ['a Response', () => new Response('a').body],
    ['Readable.toWeb', () => Readable.toWeb(Readable.from([Buffer.from('a')]))],
    ['a subclass', () => new (class extends ReadableStream {})({ start: (c) => c.enqueue(Uint8Array.of(97)) })],
    ['an earlier move', () => onSameWorker(move(source()))],
  ])('the stream of %s is moved, as its error advises', async (_, make) => {
    const stream = (await make()) as ReadableStream;
    expect((await errorOf(firstOf.run(stream))).message).toContain('wrap it in move()');
    expect([...(await firstOf.run(move(stream)))]).toEqual([97]);
  });

  test('a writable one is moved', async () => {
    await using pool = new Pool((stream: WritableStream) => stream.getWriter().write('a'));
    const chunk = await new Promise((write) =>
      pool.run(move(Writable.toWeb(new Writable({ write })) as WritableStream)).then(),
    );
    expect(String(chunk)).toBe('a');
  });

  test.each([TransformStream, TextEncoderStream])('both ends of a %o are moved', async (Pair) => {
    await using pool = new Pool(async ({ readable, writable }: ReadableWritablePair) => {
      void writable.getWriter().write('a');
      return (await readable.getReader().read()).value.length;
    });
    const pair = new Pair();
    if (Pair === TransformStream) return expect(await pool.run(move(pair))).toBe(1);
    expect((await errorOf(pool.run(move(pair)))).message).toContain('its readable and writable');
    expect(await pool.run({ readable: move(pair.readable), writable: move(pair.writable) })).toBe(1);
  });
});

test('the modules of two bodies on one worker may each register a class of one name', async () => {
  const module = (result: string) => `import { registerClass } from 'manycore';
    class Point { whose() { return '${result}'; } }
    registerClass(Point);
    export default () => new Point().whose();`;
  const { stdout, stderr } = await runProgram(
    `import { entry, Ractor } from 'manycore';
    for (const name of ['a', 'b']) {
      console.log(await Ractor.with({ worker: 0 }).spawn(entry(new URL(name + '.mjs', import.meta.url))).value());
    }`,
    { files: { 'a.mjs': module('a'), 'b.mjs': module('b') } },
  );
  expect([stdout, stderr]).toEqual(['a\nb\n', '']);
});
