import { beforeAll, describe, expect, test } from 'vitest';
import { resultOf, runRegistered } from './support.js';

const lineOf = (source: string, text: string) => source.split('\n').findIndex((line) => line.includes(text)) + 1;

const HELPER = `export let count = 0;
export const increment = (): number => ++count;
export default (n: number) => n * 2;
export function* imported(n: number) { return n + 1; }`;

const PROGRAM = `import { basename as base } from 'node:path';
import * as os from 'node:os';
import { promisify } from 'node:util';
import { isMainThread } from 'node:worker_threads';
import { blocking, makeShareable, Pool, Ractor, Ractor as R, registerClass, sleep } from 'manycore';
import * as mc from 'manycore';
import double, { count, imported, increment } from './helper.js';
import * as helpers from './helper.js';
import './main-only.js';

console.log('top level');
const { join } = await import('node:path');
enum Colour { Red, Green = Red + 5 }
const LIMIT = 10, DERIVED = LIMIT * 2;
const RANDOM = Math.random();
const TABLE = Object.freeze({ sizes: Object.freeze([1, 2n, undefined]) });
const SHARED = makeShareable({ deep: [{ n: 1 }] });
const NAMES = ['a', 'b'] as const;
const OPERATIONS = Object.freeze({ add: (a: number, b: number) => a + b + LIMIT });
const WORD = /\\w+/g;
const KEY = Symbol('key');
const { floor } = Math;
const delay = promisify(setTimeout);
const isEven = (n: number): boolean => n === 0 || isOdd(n - 1);
function isOdd(n: number): boolean { return n !== 0 && isEven(n - 1); }
class Shape { area() { return 0; } }
class Square extends Shape { static sides = 4; [KEY] = 1; constructor(readonly side: number) { super(); } area() { return this.side ** 2; } }
class Point { x = 1; norm() { return this.x + LIMIT; } }
registerClass(Point);
let shadowed = 'outer';
shadowed += '!';

function* named(n: number) { yield* sleep(1); return n + LIMIT; }
function* nested(depth: number): mc.Op<number> {
  return depth === 0 ? floor(RANDOM * 1e6) : yield* Ractor.spawn(nested, depth - 1).value();
}
class Counter { n = LIMIT; next() { return ++this.n; } }
const start = <T>(body: () => T) => Ractor.spawn(body).value();
const pinned = Ractor.with({ worker: 0 });
const { spawn } = mc.Ractor;

async function inFunction() {
  const { sleep: nap } = await import('manycore');
  function* countDown(n: number): mc.Op<number> { yield* nap(0); return n === 0 ? LIMIT : yield* countDown(n - 1); }
  return Ractor.spawn(countDown, 3).value();
}

await using pool = new Pool((n: number) => double(n) + LIMIT);
await using counter = await Ractor.with({ name: 'counter' }).serve(Counter);
const results = {
  'runs on a worker': await start(() => !isMainThread),
  imports: await start(() => [base('/a/b'), os.EOL, join('a', 'b'), double(2), helpers.default(3)]),
  'live imports': await start(() => { const before = count; increment(); return { count }.count - before; }),
  'dynamic imports': await start(async () => (await import('./helper.js')).default(4)),
  'import.meta': (await start(() => import.meta.url)) === import.meta.url,
  functions: await start(() => isEven(10)),
  classes: await start(() => [new Square(3).area(), Square.sides, new Square(1)[KEY], Square.name]),
  enums: await start(() => [Colour.Green, Colour[0]]),
  constants: await start(() => [DERIVED, String(TABLE.sizes), SHARED.deep[0].n, NAMES[1], Object.isFrozen(SHARED.deep)]),
  'a constant is computed once': (await start(() => RANDOM)) === RANDOM,
  'constants that hold code': await start(async () => [OPERATIONS.add(1, 2), 'a b'.match(WORD), floor(1.5), await delay(1, 'late')]),
  shadowing: await start(() => { const shadowed = 'inner'; return [shadowed, ((LIMIT) => LIMIT)(1)]; }),
  using: await start(() => { const log: string[] = []; { using _ = { [Symbol.dispose]: () => void log.push('disposed') }; log.push('used'); } return log; }),
  aliases: [await R.spawn(named, 1).value(), await mc.Ractor.spawn(named, 2).value(), await spawn(named, 3).value(), await pinned.spawn(named, 4).value()],
  'an imported body': [await Ractor.spawn(imported, 1).value(), await Ractor.spawn(helpers.imported, 2).value()],
  'a choice of bodies': await Ractor.spawn(RANDOM < 2 ? (() => LIMIT) as () => number : () => DERIVED).value(),
  'a body declared in a function': await inFunction(),
  'nested spawns': (await Ractor.spawn(nested, 3).value()) === floor(RANDOM * 1e6),
  'registered classes': [await pinned.spawn((p: Point) => p.norm(), new Point()).value(), await pinned.spawn((p) => p instanceof Point, new Point()).value(), (await start(() => new Point())) instanceof Point],
  pools: await pool.run(1),
  'served classes': await counter.next(),
  blocking: await blocking((n: number) => double(n) + Colour.Green, 2),
};
console.log(JSON.stringify(results));`;

const EXPECTED = {
  imports: ['b', '\n', 'a/b', 4, 6],
  'live imports': 1,
  'dynamic imports': 8,
  'import.meta': true,
  functions: true,
  classes: [9, 4, 1, 'Square'],
  enums: [5, 'Red'],
  constants: [20, '1,2,', 1, 'b', true],
  'a constant is computed once': true,
  'constants that hold code': [13, ['a', 'b'], 1, 'late'],
  shadowing: ['inner', 1],
  using: ['used', 'disposed'],
  aliases: [11, 12, 13, 14],
  'an imported body': [2, 3],
  'a choice of bodies': 10,
  'a body declared in a function': 10,
  'nested spawns': true,
  'registered classes': [11, true, true],
  pools: 12,
  'served classes': 11,
  blocking: 9,
};

describe.each(['0', '1'])('a one-file program with mnThreads %s', (mode) => {
  let lines: string[];
  let results: Record<string, unknown>;
  beforeAll(async () => {
    const files = { 'main.ts': PROGRAM, 'helper.ts': HELPER, 'main-only.ts': `console.log('main only');` };
    const finished = await runRegistered(files, { env: { MANYCORE_MN_THREADS: mode, MANYCORE_MAX_CPU: '2' } });
    results = resultOf(finished) as Record<string, unknown>;
    lines = finished.stdout.trimEnd().split('\n');
  });

  test.each(Object.entries(EXPECTED))('%s', (name, expected) => expect(results[name]).toEqual(expected));

  test('other top-level code, and imports that no body reaches, run once', () => {
    expect(lines.slice(0, -1)).toEqual(['main only', 'top level']);
    expect(mode === '1' || results['runs on a worker']).toBe(true);
  });
});

const REFUSALS = `import { Port, Ractor } from 'manycore';
let counter = 0;
var legacy = 1;
const settings = { size: 1 };
settings.size++;
const shallow = Object.freeze({ list: [] });
shallow.list.push(1);
const frozenMap = Object.freeze(new Map());
const results = new Port();
const made = ((n) => () => n++)(0);
function tagged() {}
tagged.cache = new Map();
function helper() { return counter; }
class Owner { #secret = 1; size = 1; spawn = () => Ractor.spawn(() => this.size); peek = () => Ractor.spawn((o: Owner) => o.#secret); }
const attempts = {
  counter: () => Ractor.spawn(() => counter),
  legacy: () => Ractor.spawn(() => legacy),
  settings: () => Ractor.spawn(() => settings.size),
  shallow: () => Ractor.spawn(() => shallow),
  frozenMap: () => Ractor.spawn(() => frozenMap),
  results: () => Ractor.spawn(() => results.send(1)),
  made: () => Ractor.spawn(() => made()),
  tagged: () => Ractor.spawn(() => tagged.cache),
  helper: () => Ractor.spawn(() => helper()),
  this: new Owner().spawn,
  '#secret': new Owner().peek,
  performance() { const performance = 1; return Ractor.spawn(() => performance); },
  changing() { for (const changing of [Port, 1]) Ractor.spawn(() => typeof changing); },
  later: () => Ractor.spawn(() => later),
};
const errors = Object.entries(attempts).map(([name, attempt]) => {
  try { attempt(); } catch (error) { return [name, String(error)]; }
  return [name, 'no error'];
});
const later = Date.now();
console.log(JSON.stringify(Object.fromEntries(errors)));`;

describe('the spawn throws IsolationError, with the name, file and line', () => {
  let errors: Record<string, string>;
  beforeAll(async () => {
    errors = resultOf(await runRegistered({ 'main.ts': REFUSALS })) as Record<string, string>;
  });

  test.each([
    ['counter', 'let counter', 'mutable variable'],
    ['legacy', 'var legacy', 'mutable variable'],
    ['settings', 'const settings', 'mutable object'],
    ['shallow', 'const shallow', 'mutable object'],
    ['frozenMap', 'const frozenMap', 'mutable object'],
    ['results', 'const results', ''],
    ['made', 'const made', 'may hold state'],
    ['tagged', 'function tagged', 'sets a property'],
    ['this', 'class Owner', 'code around it'],
    ['#secret', 'class Owner', 'code around it'],
    ['performance', 'const performance', 'local'],
    ['changing', 'const changing', 'local'],
    ['later', 'const later', 'no value yet'],
  ])('%s', (name, declaration, reason) => {
    expect(errors[name]).toMatch(
      new RegExp(`^IsolationError: .*"${name}" \\(.*main.ts:${lineOf(REFUSALS, declaration)}\\)`),
    );
    expect(errors[name]).toContain(reason);
    expect(errors[name]).toMatch(/as an argument/);
  });

  test('and the way by which the body reaches it', () => {
    expect(errors.helper).toMatch(
      new RegExp(`main.ts:${lineOf(REFUSALS, 'helper: ')} uses "counter" .* through helper`),
    );
  });
});

test('a class exists once in a worker that has both lifted it and imported its module', async () => {
  const shapes = `import { Ractor, registerClass } from 'manycore';
    export class Point {}
    registerClass(Point);
    export const remember = () => Ractor.with({ worker: 0 }).spawn(() => void Reflect.set(globalThis, 'lifted', Point)).join();`;
  const main = `import { Ractor } from 'manycore';
    import { Point, remember } from './shapes.js';
    await remember();
    console.log(await Ractor.with({ worker: 0 }).spawn(() => Reflect.get(globalThis, 'lifted') === Point).value());`;
  expect(resultOf(await runRegistered({ 'main.ts': main, 'shapes.ts': shapes }))).toBe(true);
});

test('CommonJS files are lifted too, with the enums that a compiler left in them', async () => {
  const main = `const { Ractor } = require('manycore');
    const { double } = require('./helper.cjs');
    const path = require('node:path');
    var Colour;
    (function (Colour) { Colour[(Colour['Red'] = 0)] = 'Red'; })(Colour || (Colour = {}));
    function twice(n) { return double(n); }
    Ractor.spawn(() => [twice(2), path.basename(__filename), Colour[0]]).value().then((value) => console.log(JSON.stringify(value)));`;
  const helper = 'module.exports = { double: (n: number) => n * 2 };';
  expect(resultOf(await runRegistered({ 'main.cjs': main, 'helper.cts': helper }))).toEqual([4, 'main.cjs', 'Red']);
});

test('a stack from any thread shows the file and line of the source', async () => {
  const helper = `type Unused = 1;\n\nexport function fromImport(): never {\n  throw new Error('import');\n}`;
  const main = `import { blocking, Ractor } from 'manycore';
import { fromImport } from './helper.js';
interface Padding {
  a: 1;
}
function fail(): never {
  throw new Error('helper');
}
function* looping() {
  for (const item of [1]) {
    if (item) fail();
  }
}
const stackOf = (result: Promise<unknown>) => result.catch((error) => (error.cause ?? error).stack);
console.log(JSON.stringify([
  await stackOf(Ractor.spawn(looping).value()),
  await stackOf(blocking(() => fail())),
  await stackOf(Ractor.spawn(() => fromImport()).value()),
  await stackOf((async () => fail())()),
]));`;
  const stacks = resultOf(await runRegistered({ 'main.ts': main, 'helper.ts': helper })) as string[];
  const places = stacks.map((stack) => [...stack.matchAll(/\w+\.ts:\d+/g)].slice(0, 2).map(([place]) => place));
  expect(places).toEqual([
    ['main.ts:7', 'main.ts:11'],
    ['main.ts:7', 'main.ts:17'],
    ['helper.ts:4', 'main.ts:18'],
    ['main.ts:7', 'main.ts:19'],
  ]);
});

test('the class of actors is lifted, also where a cluster is given it', async () => {
  const main = `import { Actors } from 'manycore';
    const STEP = 2;
    class Counter { next() { return STEP; } }
    class Other { next() { return STEP + 1; } }
    const cluster = { actors: (_name: string, Class: any): any => new Actors([Class][0]) };
    await using here = new Actors(Counter);
    await using there = cluster.actors('other', Other);
    console.log(JSON.stringify([await here.get('a').next(), await there.get('a').next()]));`;
  expect(resultOf(await runRegistered({ 'main.ts': main }))).toEqual([2, 3]);
});
