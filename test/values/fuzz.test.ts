import { keep } from '#runtime/codec/ownership';
import { pack } from '#runtime/codec/pack';
import { type Packet } from '#runtime/codec/format';
import { registerSendable } from '#runtime/codec/sendables';
import { unpack } from '#runtime/codec/unpack';
import { makeShareable } from '#runtime/codec/share';
import { registerClass } from '#runtime/codec/classes';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { cloneable } from './graphs.js';

const receiver = {};

class Bag extends Set {}
class Point {
  x = 1;
}
class Handle {}
registerClass(Bag);
registerClass(Point);
registerSendable({
  Class: Handle,
  name: 'Handle',
  export: () => ({ cell: 1 }),
  import: () => new Handle(),
  retain() {},
  release() {},
});

const corpus = [
  ...fc.sample(cloneable, { seed: 8, numRuns: 150 }),
  [new Bag([new Point()]), new Handle(), makeShareable({ a: [1] }), Buffer.from('pooled'), Object.create(null)],
  [new DOMException('gone', 'AbortError'), new Uint8Array(new ArrayBuffer(4, { maxByteLength: 8 }))],
].map((value) => keep(pack(value)));

const bytesOf = (packet: Packet) => [...packet.bytes.subarray(packet.start, packet.end)];

/** Unpacks `bytes` from the middle of a larger buffer, as from a ring. */
function attempt(bytes: ArrayLike<number>, like?: Packet): 'value' | 'error' {
  const arena = Buffer.allocUnsafe(bytes.length + 16).fill(0x41);
  arena.set(bytes, 8);
  const packet = { attachments: null, transfers: null, shared: null, ...like, bytes: arena, start: 8 };
  try {
    unpack({ ...packet, end: 8 + bytes.length }, receiver);
    return 'value';
  } catch (error) {
    if (!(error instanceof Error) || /call stack/.test(error.message)) throw error;
    return 'error';
  }
}

test('damaged packets give a value or an error, and leave the decoder sound', () => {
  const byte = fc.oneof(fc.nat(32), fc.nat(255), fc.constant(255));
  const edit = fc.tuple(fc.nat(), fc.nat(2), fc.array(byte, { maxLength: 5 }));
  const small = corpus.filter((packet) => packet.end - packet.start < 2000);
  const pick = fc.oneof(fc.constantFrom(...small), fc.constantFrom(...corpus.slice(-2)));
  const outcomes = { value: 0, error: 0 };
  const property = fc.property(pick, fc.array(edit, { minLength: 1, maxLength: 3 }), (packet, edits) => {
    const bytes = bytesOf(packet);
    for (const [at, removed, added] of edits) bytes.splice(at % (bytes.length + 1), removed, ...added);
    outcomes[attempt(bytes, packet)]++;
  });
  fc.assert(property, { seed: 8, numRuns: Number(process.env.FUZZ_RUNS ?? 8000) });
  expect(Math.min(outcomes.value, outcomes.error)).toBeGreaterThan(100);
  expect(Object.keys(Object.prototype)).toEqual([]);
  expect(corpus.map((packet) => attempt(bytesOf(packet), packet))).not.toContain('error');
});

test('a packet that is cut short is always an error: nothing is read past its end', () => {
  for (const packet of corpus.filter(({ start, end }) => end - start < 300)) {
    const bytes = bytesOf(packet);
    for (let length = 0; length < bytes.length; length++) expect(attempt(bytes.slice(0, length), packet)).toBe('error');
  }
});

test('no tag can be made to nest without end or to allocate more than the packet could fill', () => {
  for (let tag = 0; tag < 64; tag++) {
    for (const unit of [[tag], [tag, 1], [tag, 1, 64], [tag, 255, 255, 255, 255, 15]]) {
      expect(attempt(Buffer.alloc(1 + 5000 * unit.length, 1).fill(Buffer.from(unit), 1))).toBe('error');
    }
  }
});
