import fc from 'fast-check';
import { expect, test } from 'vitest';
import { analyse } from '#loader/transform';
import { safepoints } from '#runtime/tasks/safepoint';
import { Recorder, writeProgram } from './loop-programs.js';

const asFile = (body: string) => `const { run } = require('manycore');\nrun(function* (t) { ${body} });`;
const transformed = (file: string) => analyse(file, '/app/loops.cjs')?.render().code ?? file;

/** Starts the file's generator under a scheduler that gives out the lengths of `strips` in turn. 0 is a stop. */
function start(file: string, recorder: Recorder, strips: number[]): Generator<string> {
  let polls = 0;
  let generator!: Generator<string>;
  function* stop() {
    yield 'safepoint';
  }
  const scheduler = { ...safepoints, poll: () => strips[polls++ % strips.length], stop, stopInCleanup: stop };
  const library = { run: (body: (t: Recorder) => Generator<string>) => (generator = body(recorder)) };
  new Function('require', '__manycore', file)(() => library, scheduler);
  return generator;
}

function observe(file: string, seed: number, strips: number[]) {
  const recorder = new Recorder(seed);
  const generator = start(file, recorder, strips);
  let stops = 0;
  try {
    let step;
    while (!(step = generator.next()).done) {
      if (step.value === 'safepoint') stops++;
      else recorder.log(step.value);
    }
    recorder.log(step.value);
  } catch (error) {
    recorder.caught(error as Error);
  }
  return { stops, events: [...recorder.events, ...recorder.closures.map((closure) => closure())] };
}

test('generated loops do the same with safepoints as without, wherever they stop', () => {
  let stops = 0;
  const tapes = fc.array(fc.nat(1000), { minLength: 20, maxLength: 150, size: 'max' });
  const strips = fc.array(fc.nat(4), { minLength: 1, maxLength: 5 });
  fc.assert(
    fc.property(tapes, fc.nat(), strips, (tape, seed, lengths) => {
      const file = asFile(writeProgram(tape));
      const actual = observe(transformed(file), seed, lengths);
      expect(actual.events, file).toEqual(observe(file, seed, lengths).events);
      stops += actual.stops;
    }),
    { seed: 6, numRuns: 1000 },
  );
  expect(stops).toBeGreaterThan(1000);
});

const ENDLESS = [
  'for (;;) {}',
  'for (;;);',
  'for (let i = 0; i >= 0; i++) t.later(() => i);',
  'while (true) continue;',
  'for (let i = 0; i < 1e15; i++);',
  'const end = 10n ** 20n; for (let i = 0; i <= end; i++);',
  'for (let i = 0n; i < 1e15; i++);',
  'do {} while (true)',
  'outer: for (;;) for (;;) continue outer;',
  'outer: do { for (const item of [1]) continue outer; } while (true);',
  'for (;;) { for (let i = 0; i < 3; i++); }',
  'for (let i = 0; i < 3; i++) i = 0;',
  'const items = [0]; for (const item of items) items.push(item);',
  'for (const item of { [Symbol.iterator]: () => ({ next: () => ({}) }) });',
  'for (;;) yield* [];',
];

test.each(ENDLESS)('%s reaches a safepoint', (loop) => {
  const generator = start(transformed(asFile(loop)), new Recorder(1), [0]);
  expect([generator.next().value, generator.next().value]).toEqual(['safepoint', 'safepoint']);
});

test.each([
  ['in strips', 't.log(item);'],
  ['in place', 't.log(item); yield* [];'],
])('an interrupt at a safepoint closes the iterator of a loop that runs %s, once', (_, body) => {
  const recorder = new Recorder(1);
  const file = asFile(`for (const item of t.iterator('return throws')) { ${body} }`);
  const generator = start(transformed(file), recorder, [0]);
  expect(generator.next().value).toBe('safepoint');
  expect(() => generator.throw(new Error('interrupt'))).toThrow('interrupt');
  expect(recorder.events.filter((event) => event === 'closed')).toHaveLength(1);
});

test('for…of still refuses what is not iterable, and obeys a patched array iterator', () => {
  const run = (body: string) => observe(transformed(asFile(body)), 1, [1]).events;
  expect(run('for (const item of undefined);')).toEqual(['TypeError']);
  expect(run('for (const item of { [Symbol.iterator]: () => ({ next: () => 1 }) });')).toEqual(['TypeError']);
  const patched = 'Object.assign([1], { [Symbol.iterator]: () => [7].values() })';
  expect(run(`for (const item of ${patched}) return item;`)).toEqual([7]);
});
