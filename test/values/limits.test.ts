import { Port, Ractor, registerClass, UnsendableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { onSameWorker, placements } from './placements.js';

const MB = 1 << 20;

class Link {
  constructor(readonly cause: unknown) {}
}
registerClass(Link);

function nest(levels: number, wrap: (inner: unknown) => unknown): unknown {
  let value: unknown = 'core';
  for (let i = 0; i < levels; i++) value = wrap(value);
  return value;
}

function depthOf(value: unknown): number {
  let depth = 0;
  for (; value !== 'core'; depth++) {
    value = value instanceof Map ? value.get(0) : Array.isArray(value) ? value[0] : (value as Link).cause;
  }
  return depth;
}

describe.each(placements)('%s', (_, carry) => {
  test.each<[string, (inner: unknown) => unknown]>([
    ['arrays', (inner) => [inner]],
    ['objects', (cause) => ({ cause })],
    ['maps', (inner) => new Map([[0, inner]])],
    ['errors', (cause) => new Error('', { cause })],
  ])('%s nest 1,200 levels deep', async (_, wrap) => {
    expect(depthOf(await carry(nest(1200, wrap)))).toBe(1200);
  });

  test('many objects, with aliases among them, arrive', async () => {
    const rows = Array.from({ length: 50_000 }, (_, id) => ({ id }));
    const arrived = await carry({ rows, last: rows.at(-1) });
    expect(arrived.last).toBe(arrived.rows[49_999]);
  });
});

test('a message of 256 MB reaches another worker', async () => {
  const bytes = new Uint8Array(224 * MB).fill(1, -1);
  const lines = Array<string>(16 * 1024).fill('x'.repeat(1024));
  const measure = (b: Uint8Array, l: string[], text: string) => [b.at(-1), l.length, text.length];
  const ractor = Ractor.spawn(measure, bytes, lines, 'é'.repeat(16 * MB));
  expect(await ractor.value()).toEqual([1, 16 * 1024, 16 * MB]);
});

test('instances nest 1,200 levels deep', async () => {
  expect(depthOf(await onSameWorker(nest(1200, (inner) => new Link(inner))))).toBe(1200);
});

test.each([1201, 100_000])('%i levels are refused by name', (levels) => {
  const send = () => new Port().send(nest(levels, (inner) => [inner]));
  expect(send).toThrow(UnsendableError);
  expect(send).toThrow(/nesting limit of 1200 levels/);
});

test('more than 1 GiB is refused by name, before it is copied', () => {
  const before = process.memoryUsage.rss();
  for (const value of [new Uint8Array(1025 * MB), Array(1025).fill('x'.repeat(MB))]) {
    expect(() => new Port().send(value)).toThrow(UnsendableError);
    expect(() => new Port().send(value)).toThrow(/size limit of 1 GiB/);
  }
  expect(process.memoryUsage.rss() - before).toBeLessThan(200 * MB);
});
