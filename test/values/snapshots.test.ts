// Bytes of middling size are copied late, and their memory is used again. Neither may show.
import { duplicate, keep, recycle, retain } from '#runtime/codec/ownership';
import { pack } from '#runtime/codec/pack';
import { unpack } from '#runtime/codec/unpack';
import { blocking, Pool, Port, Ractor } from 'manycore';
import { expect, test } from 'vitest';

const SIZES = [3000, 40_000, 100_000, 200_000];
const filled = (size, value) => new Uint8Array(size).fill(value);
const summary = (bytes) => [bytes.length, bytes.buffer.byteLength, bytes[0], bytes.at(-1)];

test.each(SIZES)('each call gets its %i bytes as they were when it was made', async (size) => {
  await using pool = new Pool((bytes: Uint8Array) => bytes, { concurrency: 2 });
  const bytes = new Uint8Array(size);
  const results = [];
  for (let wave = 0; wave < 4; wave++) {
    const calls = Array.from({ length: 1 + 3 * wave }, (_, i) => pool.run(bytes.fill(results.length + i)));
    bytes.fill(255);
    results.push(...(await Promise.all(calls)));
  }
  expect(results.map(summary)).toEqual(results.map((_, i) => [size, size, i, i]));
});

test('so does a port, a blocking call and a Ractor, and each taker of a result gets its own', async () => {
  const bytes = new Uint8Array(100_000);
  const port = new Port();
  port.send(bytes.fill(1));
  const blocked = blocking((got: Uint8Array) => got, bytes.fill(2));
  const ractor = Ractor.spawn((got: Uint8Array) => got, bytes.fill(3));
  bytes.fill(9);
  const arrived = [await port.receive(), await blocked, await ractor.value()];
  expect(arrived.map(summary)).toEqual([1, 2, 3].map((value) => [100_000, 100_000, value, value]));
  arrived[2].fill(0);
  const taker = Ractor.spawn(async (other: Ractor<Uint8Array>) => (await other.value())[0], ractor);
  expect(await taker.value()).toBe(3);
});

test('a packet with 100 KB of bytes can be sent again, and outlives the memory of its original', () => {
  const window = Buffer.alloc(300_000, 7).subarray(5, 60_005);
  const packet = keep(pack([window, filled(40_000, 8)]));
  expect([packet.transfers, retain(packet)]).toEqual([null, true]);
  const twin = duplicate(packet);
  for (const part of unpack(packet, {})) part.fill(0);
  recycle(packet);
  keep(pack([filled(40_000, 1), filled(60_000, 1)]));
  expect(unpack(twin, {}).map(summary)).toEqual([
    [60_000, 60_000, 7, 7],
    [40_000, 40_000, 8, 8],
  ]);
});
