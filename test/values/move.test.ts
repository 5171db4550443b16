import { once } from 'node:events';
import { inspect } from 'node:util';
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { ClosedError, makeShareable, move, MovedError, Port, PortFullError, Ractor, UnsendableError } from 'manycore';
import { describe, expect, test } from 'vitest';
import { placements } from './placements.js';

const filled = (size: number) => new Uint8Array(size).fill(7);
const sizeOf = (buffer: ArrayBuffer) => Reflect.get(ArrayBuffer.prototype, 'byteLength', buffer);

describe.each(placements)('%s', (_, carry) => {
  test.each([16, 200_000])('%i moved bytes arrive, and the sender loses them', async (size) => {
    const [bytes, kept] = [filled(size), filled(size)];
    const { buffer } = bytes;
    const arrived = await carry({ bytes: move(bytes), kept });
    expect(Buffer.compare(arrived.bytes, kept)).toBe(0);
    expect([sizeOf(buffer), kept.length]).toEqual([0, size]);
    expect(() => bytes.length).toThrow(MovedError);
    expect(() => buffer.byteLength).toThrow(MovedError);
  });

  test('every part of a moved value throws when it is used', async () => {
    const make = () => ({ list: [{ n: 1 }], map: new Map([[1, new Set([2])]]), date: new Date(0) });
    const value = make();
    const { list, map, date } = value;
    const [item] = list;
    expect(await carry(move(value))).toEqual(make());
    const uses = [
      () => value.list,
      () => ({ ...value }),
      () => JSON.stringify(value),
      () => (item.n = 2),
      () => Object.assign(item, { fresh: 1 }),
      () => list[0],
      () => [...list],
      () => list.push(item),
      () => map.get(1),
      () => date.getTime(),
      () => move(value),
    ];
    for (const use of uses) expect(use).toThrow(MovedError);
    await expect(carry({ again: item })).rejects.toThrow(/moved \(at value\.again\)/);
    expect(inspect({ value })).toBe('{ value: [moved] }');
  });

  test('a part is moved even if the message reaches it outside the move first', async () => {
    const bytes = filled(200_000);
    const arrived = await carry([bytes, move({ bytes })] as const);
    expect(arrived[1].bytes).toBe(arrived[0]);
    expect(() => bytes.length).toThrow(MovedError);
  });

  test("moving a pooled Buffer, or the pool itself, leaves the pool's other users alone", async () => {
    const [moved, neighbour] = [Buffer.from('moved'), Buffer.from('neighbour')];
    expect(String(await carry(move(moved)))).toBe('moved');
    expect(() => moved.toString()).toThrow(MovedError);
    const { byteLength } = neighbour.buffer;
    await carry(move(neighbour.buffer));
    expect([String(neighbour), neighbour.buffer.byteLength]).toEqual(['neighbour', byteLength]);
  });

  test('a view on part of a buffer, or on wasm memory, is copied and the memory stays', async () => {
    const whole = filled(200_000);
    const memory = new WebAssembly.Memory({ initial: 1 });
    const [part, page] = await carry(move([whole.subarray(1), new Uint8Array(memory.buffer)]));
    expect([part.length, page.length, whole.length, memory.buffer.byteLength]).toEqual([
      199_999, 65_536, 200_000, 65_536,
    ]);
  });

  test('shareable parts, shared memory and ports stay usable', async () => {
    const parts = { table: makeShareable({ a: 1 }), words: new Int32Array(new SharedArrayBuffer(4)), port: new Port() };
    await carry(move({ ...parts }));
    expect([parts.table.a, parts.words.length, parts.port.closed]).toEqual([1, 1, false]);
  });
});

test('arguments and results are moved', async () => {
  const bytes = filled(200_000);
  const ractor = Ractor.with({ worker: 0 }).spawn((given: Uint8Array) => {
    Reflect.set(globalThis, 'returned', given.fill(8));
    return move(given);
  }, move(bytes));
  expect(() => bytes.length).toThrow(MovedError);
  for (let take = 0; take < 2; take++) expect((await ractor.value()).at(199_999)).toBe(8);
  const witness = Ractor.with({ worker: 0 }).spawn(() => Reflect.get(globalThis, 'returned').length);
  await expect(witness.value()).rejects.toMatchObject({ cause: { name: 'MovedError' } });
});

test('a MessagePort and a stream cross by move, and only by move', async () => {
  const { port1, port2 } = new MessageChannel();
  expect(() => new Port().send({ port2 })).toThrow(/MessagePort \(at value\.port2\).*move\(\)/);
  const stream = new Blob(['streamed']).stream();
  const ractor = Ractor.spawn(
    async (port: MessagePort, text: ReadableStream) => {
      for await (const chunk of text) port.postMessage(Buffer.from(chunk).toString());
      port.close();
    },
    move(port2),
    move(stream),
  );
  expect(await once(port1, 'message')).toEqual(['streamed']);
  await ractor.join();
});

describe('a send that fails leaves the sender whole', () => {
  const closed = new Port();
  closed.close();
  const full = new Port({ capacity: 1 });
  full.send(0);
  const deadPort = new MessageChannel().port1;
  structuredClone(deadPort, { transfer: [deadPort] }).close();
  const throwing = Object.defineProperty({}, 'x', { enumerable: true, get: () => JSON.parse('{') });

  test.each<[string, (value: unknown) => unknown, new () => Error]>([
    ['an unsendable part', (value) => new Port().send([value, () => {}]), UnsendableError],
    ['a getter that throws', (value) => new Port().send([value, throwing]), SyntaxError],
    ['a MessagePort that is gone', (value) => new Port().send([value, move(deadPort)]), UnsendableError],
    ['a closed port', (value) => closed.send(value), ClosedError],
    ['a full port', (value) => full.send(value), PortFullError],
    ['an unsendable argument', (value) => Ractor.spawn((...args: unknown[]) => args, value, Symbol()), UnsendableError],
    ['a body that is no function', (value) => Ractor.spawn(5 as unknown as (v: unknown) => void, value), TypeError],
  ])('%s', (_, send, Class) => {
    const value = { small: filled(4), large: filled(200_000), list: [1] };
    expect(() => send(move(value))).toThrow(Class);
    expect([value.small[3], value.large[199_999], value.list]).toEqual([7, 7, [1]]);
  });
});
