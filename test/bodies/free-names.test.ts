import { expect, test } from 'vitest';
import { probeOutside } from '#runtime/bodies/probe';
import { parseSource, readSource } from '#runtime/bodies/source';

test.each([
  ['(a, { b, [c]: d = e }, [f, ...g]) => a + b + d + f + g', 'c e'],
  ['function self() { return self(a.b, { c: d, e, [f]: 1 })?.g[h]; }', 'a d e f h'],
  ['() => { a(); function a() {} { var b; let c; } return b + c; }', 'c'],
  ['(a = b) => { var b; }', 'b'],
  ['() => { try {} catch ({ a }) { a; } a; }', 'a'],
  ['() => { for (const a of b) a; for (let c = 0; c < d; ) break; return c; }', 'b d c'],
  ['() => { a: for (;;) continue a; }', ''],
  ['() => { switch (a) { case b: let a; } }', 'a b'],
  ['() => { ({ a, b: [c = d] } = e); }', 'a c d e'],
  ['() => (function a() {}, class b { m() { b; } }, a, b)', 'a b'],
  ['class A extends B { c = d; #e; [f]() { return this.#e + (#e in g); } static { var h = i; } }', 'B d f g i'],
  ['() => a`${b}` + /c/ + "d" + typeof e // f', 'a b e'],
  ['async *[key](a) { yield a + b; }', 'b'],
  ['#hidden(a) { return a + b; }', 'b'],
  ['(a) => eval("a") + b', 'eval b'],
  ['() => \\u0061', 'a'],
  ['async () => async.map()', 'async'],
  ['async(a) { return b; }', 'b'],
  ['function () { with (a) return 010; }', 'a'],
])('%s uses "%s"', (text, names) => {
  for (const read of [parseSource, readSource]) {
    expect([...read(text)!.names.keys()].sort()).toEqual(names.split(' ').filter(Boolean).sort());
  }
});

test.each([
  ['() => this.a', 'this'],
  ['() => () => arguments[0]', 'arguments'],
  ['method() { return super.method(); }', 'super'],
  ['() => new.target', 'new.target'],
  ['() => ({ [this.a]() {} })', 'this'],
  ['function () { return () => [this, arguments, new.target]; }', undefined],
  ['class extends Map { a = () => this; constructor() { super(); } }', undefined],
])('%s takes %s from the code around it', (text, keyword) => {
  for (const read of [parseSource, readSource]) expect(read(text)!.keyword).toBe(keyword);
});

test.each([
  'async () => [await import("a"), import.meta.url, [].import("c"), { import() {} }, "import(d)", `${import("e")}`]',
  '(größe) => größe + länge + 名前.a /* — weiß */',
  '() => [typeof a, typeof (b), typeof c.d, ...e, f?.g, h.a, 1e3, 0xab]',
  'class extends A { static b = c(); #d = this; }',
  'function (of) { return let + (async () => 1) + of + await + arguments[0]; }',
])('V8 and the parser agree on %s', (text) => {
  expect(probeOutside(text)).toBeDefined();
  expect(readSource(text)).toEqual(parseSource(text));
});
