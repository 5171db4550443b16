import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { ReportModel } from '#inspect/report/model';
import { renderPage } from '#inspect/report/page';
import { TraceError } from '#inspect/trace/reader';
import { ODD_NAME } from './support/helpers.js';
import { parseTrace } from './support/traces.js';

const HEADER = { name: 'manycore_trace', ph: 'M', pid: 1, tid: 0, args: { version: 1 } };
const EVENTS = [
  HEADER,
  { name: 'thread_name', ph: 'M', pid: 1, tid: 2, args: { name: `}]{${ODD_NAME}\\` } },
  { name: 'waiting', cat: 'wait', ph: 'X', pid: 1, tid: 2, ts: 1.5, dur: 20, args: { frames: ['f'], heldBy: 'g' } },
  { name: 'running', cat: 'run', ph: 'X', pid: 1, tid: 2, ts: 21.5, dur: 3 },
  { name: 'message', cat: 'message', ph: 's', pid: 1, tid: 2, id: '0x1', ts: 22 },
  { name: 'message', cat: 'message', ph: 'f', pid: 2, tid: 3, id: '0x1', ts: 23 },
  { name: 'manycore_end', ph: 'M', pid: 1, tid: 0, args: { dropped: 0 } },
];
const encode = (events: unknown[]): Buffer => Buffer.from(`[${events.map((e) => JSON.stringify(e)).join(',\n')}]\n`);
const TRACE = encode(EVENTS);

test('any split into pieces gives the same events', () => {
  for (let size = 1; size < 100; size++) expect(parseTrace(TRACE, size)).toEqual(EVENTS);
});

test('a trace that is cut off anywhere gives the events before the cut', () => {
  for (let length = encode([HEADER]).length - 2; length < TRACE.length; length++) {
    const whole = EVENTS.filter((_, index) => encode(EVENTS.slice(0, index + 1)).length - 2 <= length);
    expect(parseTrace(TRACE.subarray(0, length), 50)).toEqual(whole);
    expect(parseTrace(Buffer.concat([TRACE.subarray(0, length), Buffer.alloc(64)]))).toEqual(whole);
  }
});

test('a trace that another tool has saved again opens', () => {
  const saved = `\ufeff${JSON.stringify({ traceEvents: EVENTS, metadata: {} }, null, 2).replaceAll('\n', '\r\n')}`;
  expect(parseTrace(Buffer.from(saved), 7)).toEqual(EVENTS);
});

test.each([
  ['', /trace\.json is not a manycore trace \(it is empty\)/],
  ['hello', /not a manycore trace/],
  ['[]', /not a manycore trace/],
  ['[1, 2]', /not a manycore trace/],
  ['{"type":"dump","version":1}\n', /not a manycore trace/],
  ['[{"name":"process_name","ph":"M"}]', /not a manycore trace/],
  [String(encode([{ ...HEADER, args: { version: 2 } }])), /version 2, which is newer .* upgrade manycore/],
  [String(encode([{ ...HEADER, args: null }])), /unknown format version/],
  [String(TRACE).replace('"running"', 'running'), /is damaged/],
  [
    String(TRACE)
      .replace(']\n', ',{"name":"')
      .padEnd(3 << 20),
    /is damaged/,
  ],
])('file %# is refused with a message', (text, message) => {
  expect(() => parseTrace(Buffer.from(text), 1 << 16)).toThrow(message);
});

test('the place given for damage is one at which the rest opens', () => {
  const bytes = Buffer.from(String(TRACE).replace('"running"', 'running'));
  let length = 0;
  try {
    parseTrace(bytes);
  } catch (error) {
    length = Number(/head -c (\d+)/.exec((error as Error).message)?.[1]);
  }
  expect(parseTrace(bytes.subarray(0, length))).toEqual(EVENTS.slice(0, 3));
});

describe('fuzzing gives a report or a TraceError', () => {
  function reportOf(bytes: Uint8Array, size: number): 'report' | 'refused' {
    const model = new ReportModel();
    try {
      for (const event of parseTrace(bytes, size)) model.add({ ...event });
    } catch (error) {
      expect(error).toBeInstanceOf(TraceError);
      return 'refused';
    }
    const { data, columns } = model.toTimeline();
    expect(data.lanes.reduce((sum, lane) => sum + lane.slices, 0)).toBe(columns.starts.length);
    expect([...columns.starts, ...columns.lengths, data.duration].every((ms) => ms >= 0 && ms < Infinity)).toBe(true);
    expect(renderPage('trace.json', model)).not.toContain('<img');
    return 'report';
  }

  function fuzz(inputs: fc.Arbitrary<Uint8Array>): string[] {
    const outcomes = new Set<string>();
    const sizes = fc.integer({ min: 1, max: 2000 });
    const property = fc.property(inputs, sizes, (bytes, size) => void outcomes.add(reportOf(bytes, size)));
    fc.assert(property, { seed: Number(process.env.FUZZ_SEED ?? 8), numRuns: Number(process.env.FUZZ_RUNS ?? 1000) });
    return [...outcomes].sort();
  }

  test('for random bytes', () => {
    expect(fuzz(fc.uint8Array({ maxLength: 600, size: 'max' }))).toEqual(['refused']);
  });

  test('for a trace with bytes changed, added and removed', () => {
    const piece = fc.oneof(
      fc.uint8Array({ maxLength: 3 }),
      fc.constantFrom(...'{}[]",\\-e9'.split('').map((c) => Buffer.from(c))),
    );
    const edits = fc.array(fc.tuple(fc.nat(TRACE.length), fc.nat(4), piece), { minLength: 1, maxLength: 3 });
    const edited = edits.map((list) =>
      list.reduce(
        (bytes, [at, cut, added]) => Buffer.concat([bytes.subarray(0, at), added, bytes.subarray(at + cut)]),
        TRACE,
      ),
    );
    expect(fuzz(edited)).toEqual(['refused', 'report']);
  });

  test('for events whose fields hold anything', () => {
    const anything = fc.oneof(
      fc.jsonValue({ maxDepth: 2 }),
      fc.constantFrom(-1, 1e308, '__proto__', ODD_NAME, { toString: 1 }),
    );
    const fields = fc.constantFrom('name', 'cat', 'ph', 'pid', 'tid', 'ts', 'dur', 'id', 'args');
    const args = fc.dictionary(fc.constantFrom('name', 'frames', 'heldBy', 'dropped'), anything);
    const event = fc
      .tuple(fc.constantFrom(...EVENTS), args, fc.dictionary(fields, anything, { maxKeys: 2 }))
      .map(([base, changed, overrides]) => ({ ...base, args: changed, ...overrides }));
    expect(fuzz(fc.array(event, { maxLength: 8 }).map((events) => encode([HEADER, ...events])))).toEqual(['report']);
  });

  test('for nesting as deep as an event can hold', () => {
    const deep = `${'{"a":'.repeat(100_000)}1${'}'.repeat(100_000)}`;
    expect(reportOf(Buffer.from(String(TRACE).replace('"running"', deep)), 1 << 16)).toBe('report');
  });
});
