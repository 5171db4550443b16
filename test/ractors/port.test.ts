import {
  all,
  ClosedError,
  move,
  Port,
  PortFullError,
  Ractor,
  RactorError,
  select,
  Thread,
  timeout,
  TimeoutError,
} from 'manycore';
import { describe, expect, test } from 'vitest';
import { collect, range } from '../support/common.js';
import { failureOf, useRuntime } from '../support/workers.js';

useRuntime();

test('a closed port gives what it has left, then ClosedError', async () => {
  const port = new Port();
  port.send(1);
  port.close();
  port.close();
  expect(port.closed).toBe(true);
  expect(() => port.send(2)).toThrow(ClosedError);
  expect(await port.receive()).toBe(1);
  await expect(port.receive()).rejects.toThrow(ClosedError);
});

test('close wakes a waiter, and other workers see it', async () => {
  const port = new Port();
  const waiting = failureOf(port.receive());
  const sender = Ractor.spawn(function* (port) {
    yield* Ractor.receive();
    try {
      port.send(1);
    } catch (error) {
      return [port.closed, error.name];
    }
  }, port);
  port[Symbol.dispose]();
  sender.send(null);
  expect(await waiting).toBeInstanceOf(ClosedError);
  expect(await sender.value()).toEqual([true, 'ClosedError']);
});

test.each([0, 1])('only the creator receives or closes, from worker %i', async (worker) => {
  const owner = Ractor.with({ worker: 0 }).spawn(function* (worker) {
    return yield* Ractor.with({ worker })
      .spawn(
        async (port, ownersPort) => {
          const misuses = [
            () => port.receive(),
            () => port.tryReceive(),
            () => port.close(),
            () => select([port]),
            () => ownersPort.receive(),
          ];
          return Promise.all(misuses.map((misuse) => (async () => misuse())().catch((error) => error)));
        },
        new Port(),
        Ractor.current.defaultPort,
      )
      .value();
  }, worker);
  for (const error of await owner.value()) {
    expect(error).toBeInstanceOf(RactorError);
    expect(error.message).toMatch(/only the Ractor that created/);
  }
});

test("a Ractor's ports close when it ends", async () => {
  const port = await Ractor.spawn(() => new Port()).value();
  expect(port.closed).toBe(true);
  expect(() => port.send(1)).toThrow(ClosedError);
});

test('handles that come back are the same objects', async () => {
  const port = new Port();
  const echo = Ractor.spawn(function* () {
    const [first, second] = [yield* Ractor.receive(), yield* Ractor.receive()];
    return [first, first[0] === second[0]];
  });
  const handles = [port, echo, echo.defaultPort, Ractor.main.defaultPort];
  echo.send(handles);
  echo.send(handles);
  const [returned, wasSame] = await echo.value();
  expect(wasSame).toBe(true);
  handles.forEach((handle, i) => expect(returned[i]).toBe(handle));
});

test('the main Ractor has a default port', async () => {
  Ractor.spawn(() => Ractor.main.send('hello'));
  expect(await Ractor.receive()).toBe('hello');
});

test('messages of every size and route keep their order, also through a full ring', async () => {
  const port = new Port();
  const sent = new Int32Array(new SharedArrayBuffer(4));
  Ractor.spawn(
    (port, sent) => {
      for (let n = 0; n < 60_000; n++) {
        const extra =
          n % 1000 === 1
            ? new SharedArrayBuffer(8)
            : n % 1000 === 2
              ? move(new ArrayBuffer(1e5))
              : n % 5000 === 3
                ? Array(1e5).fill(0.5)
                : 'x'.repeat(n % 70);
        port.send({ n, extra });
      }
      port.end();
      Atomics.store(sent, 0, 1);
      Atomics.notify(sent, 0);
    },
    port,
    sent,
  );
  // Nothing is read until all is sent, so the sender must spill.
  Atomics.wait(sent, 0, 0);
  expect((await collect(port)).map(({ n }) => n)).toEqual(range(60_000));
});

test('tryReceive sees what another worker has sent, without a turn of the event loop', () => {
  const port = new Port();
  Ractor.spawn((port) => port.send('polled'), port);
  let message;
  while ((message = port.tryReceive()) === undefined);
  expect(message).toBe('polled');
});

test('end closes after the earlier messages of its sender, also to a Ractor that has not started', async () => {
  const collector = Ractor.spawn(async () => {
    const messages = [];
    for await (const message of Ractor.current.defaultPort) messages.push(message);
    return messages;
  });
  for (const n of range(5)) collector.send(n);
  collector.defaultPort.end();
  expect(() => collector.send(5)).toThrow(ClosedError);
  expect(await collector.value()).toEqual(range(5));
});

test('select takes from exactly one port', async () => {
  const [a, b] = [new Port(), new Port()];
  const sender = Ractor.spawn(
    (a, b) => {
      for (let n = 0; n < 500; n++) (n % 2 ? a : b).send(n);
    },
    a,
    b,
  );
  const taken = [];
  for (let n = 0; n < 500; n++) taken.push((await select({ a, b }))[1]);
  await sender.join();
  expect(taken.sort((x, y) => x - y)).toEqual(range(500));
  expect([a.tryReceive(), b.tryReceive()]).toEqual([undefined, undefined]);
});

describe('capacity', () => {
  test('send fails when full and leaves the sender whole, on any worker', async () => {
    const port = new Port({ capacity: 2 });
    port.send(0);
    const sender = Ractor.spawn((port) => {
      const bytes = new Uint8Array(8);
      port.send(1);
      try {
        port.send(move(bytes));
      } catch (error) {
        return [error, bytes.length];
      }
    }, port);
    const [error, length] = await sender.value();
    expect(error).toBeInstanceOf(PortFullError);
    expect(length).toBe(8);
    expect(await port.receive()).toBe(0);
    expect(() => port.send(() => {})).toThrow(/function/);
    port.send(2);
    expect(() => port.send(3)).toThrow(PortFullError);
  });

  test('put holds senders on all workers back, in order and within the capacity', async () => {
    const port = new Port({ capacity: 3 });
    const accepted = new Int32Array(new SharedArrayBuffer(4));
    const senders = [0, 1, 0].map((worker, id) =>
      Ractor.with({ worker }).spawn(
        function* (port, accepted, id) {
          for (let n = 0; n < 1000; n++) {
            yield* port.put([id, n]);
            Atomics.add(accepted, 0, 1);
          }
        },
        port,
        accepted,
        id,
      ),
    );
    const seen = [[], [], []];
    let furthestAhead = 0;
    for (let taken = 1; taken <= 3000; taken++) {
      const [id, n] = await port.receive();
      seen[id].push(n);
      furthestAhead = Math.max(furthestAhead, Atomics.load(accepted, 0) - taken);
    }
    await all(senders.map((sender) => sender.join()));
    expect(seen).toEqual([range(1000), range(1000), range(1000)]);
    expect(furthestAhead).toBeLessThanOrEqual(3);
  });

  test('puts that nobody waits for, and an end after them, lose nothing', async () => {
    const port = new Port({ capacity: 1 });
    Ractor.spawn((port) => {
      for (let n = 0; n < 50; n++) port.put(n);
      port.end();
    }, port);
    expect(await collect(port)).toEqual(range(50));
  });

  test('a cancelled put sends nothing, and the next takes its place', async () => {
    const port = new Port({ capacity: 1 });
    port.send('first');
    const cancelled = failureOf(timeout(1, port.put('cancelled')));
    const next = Thread.spawn(function* () {
      yield* port.put('next');
      port.end();
    });
    expect(await cancelled).toBeInstanceOf(TimeoutError);
    expect(await collect(port)).toEqual(['first', 'next']);
    await next.join();
  });

  test.each(['close', 'return', 'crash'])('a waiting put fails when the owner does a %s', async (how) => {
    const owner = Ractor.with({ dedicated: true }).spawn(function* (how) {
      const port = new Port({ capacity: 1 });
      Ractor.main.send(port);
      yield* Ractor.receive();
      if (how === 'close') port.close();
      if (how === 'crash') process.reallyExit(1);
    }, how);
    const port = await Ractor.receive();
    port.send(0);
    const put = failureOf(port.put(1));
    owner.send(null);
    await owner.join().catch(() => {});
    expect(await put).toBeInstanceOf(ClosedError);
  });
});
