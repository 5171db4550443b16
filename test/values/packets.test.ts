import { MessageChannel } from 'node:worker_threads';
import { copyValue, mustUnpackLate, unpack } from '#runtime/codec/unpack';
import { discard, duplicate, keep, retain } from '#runtime/codec/ownership';
import { pack, packError } from '#runtime/codec/pack';
import { registerSendable } from '#runtime/codec/sendables';
import { fromPostable, toPostable } from '#runtime/codec/postable';
import { makeShareable } from '#runtime/codec/share';
import { move } from '#runtime/codec/move';
import { registerClass } from '#runtime/codec/classes';
import { region } from '#runtime/memory/regions';
import { beforeEach, expect, test } from 'vitest';

const receiver = {};
let references = 0;

class Ticket {
  constructor(readonly state: string) {}
}
registerSendable<Ticket, { moved: boolean }>({
  Class: Ticket,
  name: 'Ticket',
  check(ticket) {
    if (ticket.state === 'void') throw new Error('void ticket');
  },
  export(ticket, moved) {
    if (ticket.state === 'last') throw new Error('sold out');
    references++;
    return { moved };
  },
  import(token) {
    references--;
    return new Ticket(token.moved ? 'moved' : 'copied');
  },
  retain: () => void references++,
  release: () => void references--,
});

beforeEach(() => () => expect(references).toBe(0));

test('a handle is exported once a message, and told whether it was moved', () => {
  const ticket = new Ticket('new');
  const packet = pack([ticket, ticket, move({ inside: new Ticket('new') })]);
  expect(references).toBe(2);
  const [first, second, { inside }] = unpack(packet, receiver) as [Ticket, Ticket, { inside: Ticket }];
  expect([first.state, first === second, inside.state]).toEqual(['copied', true, 'moved']);
});

test.each(['void', 'last'])('a handle that refuses (%s) leaves no reference taken and nothing moved', (state) => {
  const bytes = new Uint8Array(200_000);
  expect(() => pack([new Ticket('new'), move(bytes), new Ticket(state)])).toThrow(/void ticket|sold out/);
  expect(bytes.length).toBe(200_000);
});

test('keep, retain, duplicate and discard balance their references', () => {
  const kept = keep(pack({ ticket: new Ticket('new') }));
  pack('something else');
  expect(retain(kept)).toBe(true);
  const second = duplicate(kept)!;
  expect(references).toBe(3);
  discard(kept);
  for (const packet of [kept, second]) expect(unpack(packet, receiver)).toEqual({ ticket: { state: 'copied' } });
});

test('a duplicate has bytes of its own, and a moved MessagePort has no duplicate', () => {
  const packet = keep(pack(move(new Uint8Array(200_000))));
  expect([packet.transfers!.length, retain(packet)]).toEqual([1, false]);
  (unpack(duplicate(packet)!, receiver) as Uint8Array).fill(1);
  expect((unpack(packet, receiver) as Uint8Array)[0]).toBe(0);

  const withPort = pack(move(new MessageChannel().port1));
  expect(duplicate(withPort)).toBeNull();
  discard(withPort);
});

test('a getter may pack while its object is being packed', () => {
  const value = {
    before: 'a',
    get inner() {
      return copyValue({ nested: [1] }, receiver);
    },
    after: 'b',
  };
  for (let i = 0; i < 20; i++) expect(copyValue(value, receiver)).toEqual({ ...value });
});

test('only packets that name registered classes must be unpacked late', () => {
  class Late {}
  registerClass(Late);
  expect([[new Late()], [new TypeError()], { a: 1 }].map((value) => mustUnpackLate(pack(value)))).toEqual([
    true,
    false,
    false,
  ]);
});

test('packError packs whatever was thrown', () => {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  const arrive = (thrown: unknown) => unpack(packError(thrown), receiver);
  expect(arrive('text')).toBe('text');
  expect(arrive({ status: 1, retry() {} })).toStrictEqual({ status: 1 });
  expect(String(arrive(Symbol('odd')))).toMatch(/cannot be sent was thrown: Symbol\(odd\)/);
  expect(String(arrive(proxy))).toMatch(/what was thrown cannot be sent/);
  expect(arrive(Object.assign(new Error('huge'), { body: new Uint8Array(2 ** 30 + 1) }))).toMatchObject({
    message: 'huge',
  });
  expect(Object.keys(arrive(Object.assign(new Error(), { ticket: new Ticket('void') })) as Error)).toEqual([]);
});

test('a postable carries bytes, handles and shareables through structuredClone', () => {
  const table = makeShareable({ inner: makeShareable([1]) });
  const data = toPostable(pack({ table, bytes: Buffer.alloc(200_000, 1), ticket: new Ticket('new') }));
  const arrived = unpack(fromPostable(structuredClone(data, { transfer: data.transfers })), receiver);
  expect(arrived).toMatchObject({ table, bytes: { length: 200_000 }, ticket: { state: 'copied' } });
});

test('a recurring shape travels without its keys, and dictionaries do not fill the shared table', () => {
  const used = () => new Int32Array(region('text'))[0];
  const before = used();
  for (let i = 0; i < 40_000; i++) pack({ [`user${i}`]: 1, [`item${i}`]: 2 });
  expect(used()).toBe(before);
  const sizes = Array.from({ length: 20 }, () => pack({ aRatherLongKey: 1, andAnotherOne: 2 }).end);
  expect(sizes[0]).toBeGreaterThan(30);
  expect(sizes[19]).toBeLessThan(10);
});
