import { createSecretKey } from 'node:crypto';
import { once } from 'node:events';
import { setTimeout } from 'node:timers/promises';
import {
  blocking,
  ConditionVariable,
  entry,
  makeShareable,
  Monitor,
  move,
  Mutex,
  Pool,
  callback,
  Port,
  Queue,
  Ractor,
  registerClass,
  run,
  Semaphore,
  SharedConditionVariable,
  SharedMutex,
  SizedQueue,
  Thread,
} from 'manycore';
import { IOBuffer } from 'manycore/io';
import { expect, test } from 'vitest';
import { errorOf, range } from '../support/common.js';
import { throughAnotherWorker as carry } from '../values/placements.js';
import { advises } from './follow.js';
import { Invoice } from './fixtures/invoice.mjs';

test.each<[string, (port: Port, signal: AbortSignal) => PromiseLike<unknown>]>([
  ['pool.with({ signal })', (port, signal) => new Pool(untilAborted).with({ signal }).run(port)],
  ['Ractor.with({ signal })', (port, signal) => Ractor.with({ signal }).spawn(untilAborted, port).value()],
  ['run(call, { signal })', (port, signal) => run(new Pool(untilAborted).run(port), { signal })],
])('an AbortSignal goes to %s', async (advice, call) => {
  const [port, controller] = [new Port(), new AbortController()];
  await advises(advice, () => carry({ signal: controller.signal }));
  const failure = errorOf(call(port, controller.signal));
  await port.receive();
  controller.abort();
  expect([await port.receive(), await failure]).toEqual(['aborted', expect.any(Error)]);
});

function untilAborted(port: Port) {
  return new Promise((resolve) => {
    Thread.current.signal.addEventListener('abort', () => resolve(port.send('aborted')));
    port.send('listening');
  });
}

test('a symbol, a function and a promise are sent as a string, a port and a result', async () => {
  await advises('send a string', () => carry(Symbol('id')));
  await advises('a Port on which to call back', () => carry(() => {}));
  await advises('wait for it, and send its result', () => carry([setTimeout(0, 1)]));
  const port = new Port();
  await Ractor.spawn(
    (back: Port, ...rest: unknown[]) => void back.send(rest),
    port,
    'id',
    await setTimeout(0, 1),
  ).join();
  expect(await port.receive()).toEqual(['id', 1]);
});

test('a function that is an argument of a call is wrapped in callback()', async () => {
  await using pool = new Pool(async (ask: () => unknown) => await ask());
  await advises('wrapped in callback()', () => pool.run(() => 7));
  using ask = callback(() => 7);
  expect(await pool.run(ask)).toBe(7);
});

test('a callback that returns something by accident gets braces', async () => {
  await using pool = new Pool(async (tell: () => unknown) => await tell());
  const queue = new Queue();
  await advises('with braces', () => pool.run(callback(() => queue.push('told'))));
  const braced = callback(() => {
    queue.push('told');
  });
  expect([await pool.run(braced), queue.size]).toEqual([undefined, 2]);
});

test.each<[string, object, () => object]>([
  ['a Port;', new Queue(), () => new Port()],
  ['a Port with a capacity', new SizedQueue(1), () => new Port({ capacity: 1 })],
  ['a SharedMutex', new Mutex(), () => new SharedMutex()],
  ['a SharedMutex', new Monitor(), () => new SharedMutex()],
  ['a SharedConditionVariable', new ConditionVariable(), () => new SharedConditionVariable()],
  ['its Ractor', Thread.spawn(() => {}), () => Ractor.current],
])('%s stands in for what belongs to one Ractor', async (advice, local, makeStandIn) => {
  await advises(`send ${advice}`, () => carry(local));
  const standIn = makeStandIn();
  expect(await carry(standIn)).toBeInstanceOf(standIn.constructor);
});

test('a served object stands in for a Pool or a Semaphore', async () => {
  for (const local of [new Pool(() => {}), new Semaphore(1)])
    await advises('a served object that has it', () => carry(local));
  await using served = await Ractor.serve(
    class {
      pool = new Pool((n: number) => 2 * n);
      permits = new Semaphore(1);
      double(n: number) {
        return this.permits.synchronize(() => this.pool.run(n));
      }
    },
  );
  expect(await Ractor.spawn((proxy: typeof served) => proxy.double(2), served).value()).toBe(4);
});

test("a class of one's own can have the name of one of manycore's", async () => {
  const Own = class Monitor {};
  await advises('call registerClass(Monitor)', () => carry(new Own()));
  registerClass(Own);
  expect(await carry(new Own())).toBeInstanceOf(Own);
});

test('registerClass is not advised where it cannot help', async () => {
  class Secret {
    #code = 1;
    code() {
      return this.#code;
    }
  }
  class Bound {
    onClick = () => {};
  }
  for (const value of [new Secret(), new Bound(), new (class Emitter extends EventTarget {})()]) {
    await advises(/\): send plain data instead/, () => carry(value));
  }
  await advises('keep the state in ordinary properties', () => registerClass(Secret));
  class Open {
    code = 1;
  }
  registerClass(Open);
  expect(await carry(new Open())).toStrictEqual(new Open());
});

test('a nameless class, and a second one of a name, are registered under names of their own', async () => {
  const [Nameless, First, Second] = [
    class {},
    class Twin {
      a = 1;
    },
    class Twin {
      b = 2;
    },
  ];
  registerClass(First);
  await advises('as its second argument', () => registerClass(Nameless));
  await advises('a name of its own', () => registerClass(Second));
  registerClass(Nameless, 'Nameless');
  registerClass(Second, 'OtherTwin');
  const sent = [new Nameless(), new First(), new Second()];
  expect(await carry(sent)).toStrictEqual(sent);
});

test("an argument's class is registered in the module of an entry", async () => {
  const total = (invoice: Invoice) => invoice.total();
  await advises('loaded from with entry()', () =>
    Ractor.with({ dedicated: true }).spawn(total, new Invoice(10)).value(),
  );
  const body = entry<typeof total>(new URL('./fixtures/invoice.mjs', import.meta.url), 'total');
  const ractor = Ractor.with({ dedicated: true }).spawn(body, new Invoice(10));
  await using pool = new Pool(body, { dedicated: true, concurrency: 1 });
  expect([await ractor.value(), await pool.run(new Invoice(10)), await blocking(body, new Invoice(10))]).toEqual([
    12, 12, 12,
  ]);
});

test('what the sender still needs is sent without move()', async () => {
  const [moved, kept] = [[1], [1]];
  await carry(move(moved));
  await advises('without move()', () => moved.at(0));
  await advises('without move()', () => carry(moved));
  expect([await carry(kept), await carry(kept), kept]).toEqual([[1], [1], [1]]);
});

test('a result with a MessagePort reaches another worker as a message', async () => {
  const body = (to?: Port) => {
    const { port1, port2 } = new MessageChannel();
    port1.postMessage('hi');
    return to ? void to.send(move(port2)) : move(port2);
  };
  const elsewhere = Ractor.with({ worker: 1 });
  const maker = Ractor.spawn(body);
  await maker.join();
  await advises('send it in a message', () => elsewhere.spawn((other: Ractor) => other.value(), maker).value());
  const port = new Port<MessagePort>();
  Ractor.spawn(body, port as Port);
  const arrived = await port.receive();
  expect(await once(arrived, 'message')).toEqual(['hi']);
  arrived.close();
});

test('a message over the limits is moved or flattened', async () => {
  const bytes = new Uint8Array(2 ** 30 + 1);
  await advises('move() its buffers', () => carry(bytes));
  const PART = 2 ** 26;
  let arrived = 0;
  for (let at = 0; at < bytes.length; at += PART)
    arrived += await Ractor.spawn((part: Uint8Array) => part.length, bytes.slice(at, at + PART)).value();
  expect(arrived).toBe(2 ** 30 + 1);
  expect(await Ractor.spawn((all: Uint8Array) => all.length, move(bytes)).value()).toBe(2 ** 30 + 1);
  await advises('flatten it into arrays', () => carry(range(2000).reduce<unknown>((next, id) => ({ id, next }), null)));
  expect(await carry(range(2000).map((id) => ({ id, next: id - 1 })))).toHaveLength(2000);
});

test('what cannot be made shareable is changed as advised', async () => {
  const [key, buffer] = [createSecretKey(Buffer.from('k')), IOBuffer.for('b')];
  for (const part of [key, buffer]) await advises('beside the shareable value', () => makeShareable({ part }));
  await advises('put them in a SharedArrayBuffer', () => makeShareable([new Uint8Array(1)]));
  await advises('store the value', () =>
    makeShareable({
      get one() {
        return 1;
      },
    }),
  );
  await advises('pass it unfrozen', () => makeShareable(Object.freeze(new Map())));
  const shared = makeShareable({ bytes: new Uint8Array(new SharedArrayBuffer(1)), one: 1, map: new Map() });
  const arrived = await carry([shared, key, buffer] as const);
  expect([arrived[0] === shared, arrived[1].equals(key), arrived[2].getString()]).toEqual([true, true, 'b']);
  await advises('change a copy of it', () => shared.map.set(1, 1));
  expect([new Map(shared.map).set(1, 1).size, structuredClone(shared).map.set(1, 1).size]).toEqual([1, 1]);
});
