import { describe, expect, test } from 'vitest';
import { compileModule } from '#loader/compile';
import { analyse } from '#loader/transform';

const IMPORTS = `import { all, Mutex, Pool, Port, race, Ractor, run, scope, sleep, Thread, timeout, type Op } from 'manycore';
import * as mc from 'manycore';\n`;
const LOOP = 'while (go()) {}';

const hasSafepoint = (code: string) =>
  analyse(IMPORTS + code.replaceAll('LOOP', LOOP), '/app/a.ts')
    ?.render()
    .code.includes('__manycore.poll') ?? false;

describe('thread code', () => {
  test.each([
    'run(function* () { LOOP })',
    'function* f() { LOOP } Thread.spawn(f)',
    'const f = function* () { LOOP }; Thread.with({ name: "a" }).spawn(f)',
    'function* f(n) { LOOP } run(f(1))',
    'function* f(n) { LOOP } timeout(5, () => f(1))',
    'function* f(n) { LOOP } const op = f(1); mc.shield(op)',
    'function* f(n) { LOOP } all([1, 2].map((n) => f(n)))',
    'function* f(n) { LOOP } race([sleep(1), f(1)])',
    'scope(function* (s) { s.spawn(function* () { LOOP }); })',
    'new Mutex().synchronize(function* () { LOOP })',
    'Thread.handleInterrupt(Error, "never", function* () { LOOP })',
    'const { spawn: start } = mc.Ractor; start(function* () { LOOP })',
    'new Pool(function* () { LOOP })',
    'class A { *work() { LOOP } } class B extends A {} Ractor.serve(B)',
    'class A { *work() { LOOP } } new mc.Actors(A)',
    'class A { *work() { LOOP } } cluster.actors("a", A)',
    'class A { *#inner() { LOOP } *work(): Op<void> { yield* this.#inner(); } }',
    'class A { *find() { LOOP } } const a = await Ractor.serve(A); a.find().catch(() => {}); table.find().size',
    'class A { *values(): Op<void> { LOOP; for (const value of this.map.values()); } }',
    'export function* f(): Op<void> { LOOP }',
    'export function* f(): mc.Op<void> { LOOP }',
    'export function* f() { yield* Thread.pass(); LOOP }',
    'export function* f(port: Port<number>) { yield* port.receive(); LOOP }',
    'function* nap() { yield* sleep(1); } export function* f() { yield* nap(); LOOP }',
    'function* inner() { LOOP } function* outer() { yield* inner(); } run(outer)',
    'function* f(): Op<void> { LOOP } retry(f)',
  ])('%s', (code) => expect(hasSafepoint(code)).toBe(true));
});

describe('left alone', () => {
  test.each([
    'export function* f() { LOOP }',
    'function* f() { LOOP; yield 1; } run(function* () { for (let i = 0; i < 2; i++); return [...f()]; })',
    'function* f() { LOOP } run(f); [...f()]',
    'function* f() { LOOP } run(f); for (const x of f()) {}',
    'function* f() { LOOP } run(f); const g = f(); g.next()',
    'function* f() { LOOP } run(f); const [x] = f()',
    'function* f() { LOOP } run(f); drive(f())',
    'function* f(): Op<void> { LOOP } Array.from(f())',
    'function* f() { LOOP } function* items() { yield 1; yield* f(); } run(function* () { yield* f(); })',
    'function* f() { LOOP } async function* items() { yield* f(); } run(f)',
    'export function* ids() { LOOP; yield* Thread.list(); }',
    'class A { *[Symbol.iterator]() { LOOP; yield* this.items; } } Ractor.serve(A)',
    'class A { *items() { LOOP; yield* this.list; } count() { return [...this.items()].length; } } Ractor.serve(A)',
    'run(async function () { LOOP })',
    'run(function () { LOOP })',
    'run(function* () { [1].forEach(() => { LOOP }); })',
    'function f(run) { run(function* () { LOOP }); }',
    'type Other = Generator; export function* f(): Other { LOOP }',
  ])('%s', (code) => expect(hasSafepoint(code)).toBe(false));
});

test.each([
  'export const  a = 1 ;// no library\r\n',
  `import { sleep } from 'manycore';\r\nexport function* count() { for (let i = 0; ; i++) yield i }\r\nawait  sleep(1)`,
  `const Ractor = { spawn() {} }; Ractor.spawn(() => 'manycore')`,
])('a file that needs no change is left byte for byte: %j', (source) => {
  expect(compileModule(source, '/app/a.mjs').code).toBe(source);
});

test('a transformed file is not transformed again', () => {
  const once = compileModule(`import { blocking } from 'manycore'; blocking(() => 1);`, '/app/a.mjs').code;
  expect(once).toContain('__lifted');
  expect(compileModule(once, '/app/b.mjs').code).toBe(once);
});
