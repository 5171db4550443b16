// Payloads of about `size` bytes. They come from JSON.parse and toString, as data that a program has read would.

function record(id) {
  return {
    id,
    name: `customer ${id}`,
    email: `user${id}@example.com`,
    active: id % 3 > 0,
    balance: id * 1.25 + 0.1,
    tags: ['retail', id % 2 ? 'north' : 'south'],
    address: { street: `${id % 900} Mill Lane`, city: 'Leeds', zip: 10_000 + (id % 80_000) },
  };
}

export function records(size) {
  const lines = [];
  for (let total = 0; total < size; total += lines.at(-1).length) lines.push(JSON.stringify(record(lines.length)));
  return JSON.parse(`[${lines}]`);
}

/** `count` records, whatever their size. */
export const mixedRecords = (count) => JSON.parse(JSON.stringify(Array.from({ length: count }, (_, id) => record(id))));

export const text = (size) => Buffer.alloc(size, 'The quick brown fox jumps over the lazy dog. ').toString();

export const bytes = (size) => new Uint8Array(size).map((_, i) => i);
