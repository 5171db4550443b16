import { inspect } from 'node:util';
import {
  blocking,
  callback,
  ClosedError,
  entry,
  IsolationError,
  KilledError,
  move,
  MovedError,
  type Notice,
  Port,
  Ractor,
  RactorError,
  registerClass,
  RemoteError,
  run,
  type Served,
  shield,
  sleep,
  Thread,
  timeout,
  TimeoutError,
  UnsendableError,
  WorkerLostError,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { describe, expect, test } from 'vitest';
import { PATIENTLY } from '../support/common.js';
import { failureOf, useRuntime } from '../support/workers.js';
import { Subject } from './support.js';

// Worker 0 is the main thread, so one runtime shows both calls within a worker and calls between two.
useRuntime({ mnThreads: 1 });

describe.each([
  ["the caller's worker", 0],
  ['another worker', 1],
])('an object on %s', (_, worker) => {
  const serve = (...items: unknown[]) => Ractor.with({ worker }).serve(Subject, ...items);

  test('keeps its state, and runs plain, async and generator methods for both kinds of caller', async () => {
    await using subject = await serve('first');
    expect(await subject.add('second')).toEqual(['first', 'second']);
    expect(await subject.later(5)).toBe(5);
    expect(await subject.bind('here')).toBe('bound to here');
    const result = run(function* () {
      return yield* subject.parked();
    });
    await subject.open('opened');
    expect(await result).toBe('opened');
  });

  test('starts calls at the call and in order, and copies arguments and results at once', async () => {
    await using subject = await serve();
    const item = { n: 0 };
    const calls = [1, 2, 3].map((n) => subject.add(Object.assign(item, { n })));
    expect(await calls[2]).toEqual([{ n: 1 }, { n: 2 }, { n: 3 }]);
    expect(await calls[0]).toEqual([{ n: 1 }]);
  });

  test('runs each call in a thread of its own Ractor', async () => {
    await using subject = await serve();
    const waiting = subject.parked();
    const [first, second] = [await subject.where(), await subject.where()];
    expect(first.ractor).toBe(Ractor.of(subject));
    expect([first.ractor.name, first.ractor.worker, first.threads]).toEqual(['Subject', worker, 3]);
    expect(second.thread).not.toBe(first.thread);
    await Promise.all([subject.open(0), waiting]);
  });

  test('carries Buffers, cycles, handles and moved bytes', async () => {
    await using subject = await serve();
    const value = { bytes: Buffer.from('hi'), port: new Port(), subject, self: {} };
    value.self = value;
    const copy = (await subject.echo(value)) as typeof value;
    expect(Buffer.isBuffer(copy.bytes)).toBe(true);
    expect([copy.self === copy, copy.port === value.port, copy.subject === subject]).toEqual([true, true, true]);
    const bytes = new Uint8Array(1 << 20);
    const filled = subject.fill(move(bytes));
    expect(() => bytes.fill(0)).toThrow(MovedError);
    expect((await filled).at(-1)).toBe(7);
  });

  test('keeps the classes and fields of arguments, results and errors', async () => {
    const url = new URL('./fixtures/account.mjs', import.meta.url);
    const { default: Account, Money, Overdrawn } = await import(url.href);
    await using account = await Ractor.with({ worker }).serve(entry<typeof Account>(url), Money.of(500));
    expect((await account.withdraw(Money.of(150))).format()).toBe('$3.50');
    const error = await failureOf(account.withdraw(Money.of(900)));
    expect(error).toBeInstanceOf(Overdrawn);
    expect(error).toMatchObject({ message: 'too much', code: 'OVERDRAWN', cause: 'low', short: { cents: 900 } });
    expect(error.stack).toContain('account.mjs');
  });

  test('fails only the call that throws, is killed or has something unsendable', async () => {
    await using subject = await serve();
    expect(await failureOf(subject.raise('no error'))).toBe('no error');
    expect(await failureOf(subject.killOwnThread())).toBeInstanceOf(KilledError);
    expect(await failureOf(subject.unsendable())).toBeInstanceOf(UnsendableError);
    const bytes = new Uint8Array(4);
    const error = await failureOf(subject.add([move(bytes), () => {}]));
    expect(error).toBeInstanceOf(UnsendableError);
    expect(error.message).toContain('args[0][1]');
    expect(bytes.length).toBe(4);
    expect(await subject.add(1)).toEqual([1]);
  });

  test('kills the thread of a cancelled call, and no other', async () => {
    await using subject = await serve();
    const log = new Port<string>();
    const other = subject.parked();
    const caller = Thread.spawn(() => subject.parked(log));
    expect(await log.receive()).toBe('started');
    caller.kill();
    expect(await log.receive()).toBe('cleaned up');
    expect(await failureOf(timeout(1, subject.parked()))).toBeInstanceOf(TimeoutError);
    await subject.open('mine');
    expect(await other).toBe('mine');
  });

  test('can be sent to other Ractors, whose cleanup may still call it', async () => {
    await using subject = await serve();
    function* client(subject: Served<Subject>) {
      Thread.spawn(function* () {
        try {
          yield* sleep();
        } finally {
          yield* shield(subject.add('cleanup'));
          yield* shield(subject.add('answered'));
        }
      });
      yield* subject.add('call');
      return Ractor.of(subject);
    }
    for (const worker of [0, 1]) {
      expect(await Ractor.with({ worker }).spawn(client, subject).value()).toBe(Ractor.of(subject));
    }
    expect(await subject.add('end')).toEqual(['call', 'cleanup', 'answered', 'call', 'cleanup', 'answered', 'end']);
  });

  test('can be monitored and killed, which rejects calls in flight and later ones', async () => {
    await using subject = await serve();
    const [notices, log] = [new Port<Notice>(), new Port<string>()];
    Ractor.of(subject).monitor(notices);
    const inFlight = failureOf(subject.parked(log));
    await log.receive();
    Ractor.of(subject).kill();
    const tooLate = failureOf(subject.echo(1));
    expect(await inFlight).toBeInstanceOf(KilledError);
    expect(await tooLate).toBeInstanceOf(KilledError);
    expect(await log.receive()).toBe('cleaned up');
    expect(await notices.receive()).toEqual([Ractor.of(subject), 'aborted']);
    expect(await failureOf(subject.echo(1))).toBeInstanceOf(KilledError);
  });

  test('ends when it is disposed of, after the earlier calls have had their turn', async () => {
    const subject = await serve();
    const notices = new Port<Notice>();
    Ractor.of(subject).monitor(notices);
    const [quick, waiting] = [subject.add(1), failureOf(subject.parked())];
    const disposal = subject[Symbol.asyncDispose]();
    const tooLate = failureOf(subject.add(2));
    await disposal;
    expect(await quick).toEqual([1]);
    for (const error of [await waiting, await tooLate]) expect(error).toBeInstanceOf(ClosedError);
    expect(await notices.receive()).toEqual([Ractor.of(subject), 'exited']);
    await subject[Symbol.asyncDispose]();
  });

  test("runs the object's own dispose method", async () => {
    class Resource {
      constructor(private readonly log: Port<string>) {}
      async [Symbol.asyncDispose]() {
        await sleep(1);
        this.log.send('released');
      }
    }
    const log = new Port<string>();
    const resource = await Ractor.with({ worker }).serve(Resource, log);
    resource[Symbol.dispose]();
    await Ractor.of(resource).join();
    expect(log.tryReceive()).toBe('released');
  });

  test('calls back in the caller, and gets the result or error', async () => {
    await using subject = await serve();
    const whereAndDouble = callback(function* (n: unknown) {
      yield* sleep(0);
      return [Ractor.current.name, (yield* subject.echo(n)) as number];
    });
    expect(await subject.ask(whereAndDouble, 4)).toEqual(['main', 4]);
    const failing = callback(() => {
      throw new RangeError('refused');
    });
    expect(await failureOf(subject.ask(failing, 0))).toBeInstanceOf(RangeError);
  });

  test("a method's callbacks come in order, and before its result", async () => {
    await using subject = await serve();
    const seen: number[] = [];
    const slowly = callback((n: number) => {
      for (const end = performance.now() + 0.2; performance.now() < end;);
      seen.push(n);
    });
    await subject.countTo(100, slowly);
    expect(seen).toEqual(Array.from({ length: 100 }, (_, i) => i + 1));
  });

  test('a callback may be kept, keeps its identity, and is refused once disposed of or its Ractor has ended', async () => {
    await using subject = await serve();
    const listener = callback((event: unknown) => `got ${event}`);
    expect(await subject.toggle(listener)).toBe('added');
    expect(await subject.emit('news')).toEqual(['got news']);
    listener[Symbol.dispose]();
    expect(await failureOf(subject.emit('more'))).toBeInstanceOf(ClosedError);
    expect(await subject.toggle(listener)).toBe('removed');

    await Ractor.with({ worker: 1 })
      .spawn((subject: Served<Subject>) => subject.toggle(callback(() => {})), subject)
      .join();
    expect(await failureOf(subject.emit('news'))).toMatchObject({ name: 'ClosedError', message: /has ended/ });
  });

  test('cancelling a call reaches the callback that it waits for', async () => {
    await using subject = await serve();
    const log = new Port<string>();
    const endless = callback(function* () {
      try {
        log.send('started');
        yield* sleep();
      } finally {
        log.send('cleaned up');
      }
    });
    const caller = Thread.spawn(() => subject.ask(endless, 0));
    await log.receive();
    caller.kill();
    expect(await log.receive()).toBe('cleaned up');
  });
});

describe('serve()', () => {
  test("rejects with the constructor's own error, or with why the class cannot be had", async () => {
    class Broken {
      constructor() {
        throw Object.assign(new RangeError('no'), { code: 'NO' });
      }
    }
    const count = Ractor.count;
    const error = await failureOf(Ractor.serve(Broken));
    expect([error instanceof RangeError, error.code]).toEqual([true, 'NO']);
    const missing = entry<typeof Broken>(new URL('./missing.mjs', import.meta.url));
    expect(await failureOf(Ractor.serve(missing))).toMatchObject({ code: 'ERR_MODULE_NOT_FOUND' });
    expect(await failureOf(Ractor.serve(Subject, () => {}))).toBeInstanceOf(UnsendableError);
    await expect.poll(() => Ractor.count, PATIENTLY).toBe(count);
  });

  test('refuses what is no class, and a class with outer names', async () => {
    const outer = [1];
    class Leaky {
      first = () => outer[0];
    }
    expect(() => Ractor.serve(Leaky)).toThrow(IsolationError);
    expect(() => Ractor.serve((() => ({})) as never)).toThrow(/takes a class/);
    expect(() => Ractor.of({} as never)).toThrow(/takes a served object/);
    const serving = Ractor.serve(Subject);
    expect(() => Ractor.of(serving as never)).toThrow(/wait for Ractor.serve/);
    // Left to the collector, its end would change the count of Ractors during some later test.
    await (await serving)[Symbol.asyncDispose]();
    expect(() => callback(5 as never)).toThrow(TypeError);
  });

  test('leaves no Ractor when it is cancelled, and follows its signal', async () => {
    const count = Ractor.count;
    const caller = Thread.spawn(() => Ractor.with({ dedicated: true }).serve(Subject));
    while (Ractor.count === count) await Thread.pass();
    caller.kill();
    await expect.poll(() => Ractor.count, PATIENTLY).toBe(count);

    expect(await failureOf(Ractor.with({ signal: AbortSignal.abort('early') }).serve(Subject))).toBe('early');
    const controller = new AbortController();
    const subject = await Ractor.with({ signal: controller.signal, name: 'named' }).serve(Subject);
    controller.abort();
    await Ractor.of(subject).join();
    expect([Ractor.of(subject).name, Ractor.of(subject).status]).toEqual(['named', 'killed']);
  });

  test('gives a proxy with inherited methods that is never thenable, and refuses fields by name', async () => {
    class Thenable extends Map<string, number> {
      then() {}
      twice = (n: number) => 2 * n;
    }
    await using map = await Ractor.serve(Thenable, [['a', 1]]);
    expect('then' in map).toBe(false);
    expect([await map.get('a'), await map.twice(2)]).toEqual([1, 4]);
    expect(() => Reflect.get(map, 'size')).toThrow(/only the methods.*"size"/);
    expect(inspect(map)).toMatch(/^<Served by Ractor #\d+ "Thenable">$/);
    expect(JSON.stringify(map)).toBe('{}');
  });

  test('works under simulate', async () => {
    const result = await simulate(function* () {
      using subject = yield* Ractor.serve(Subject);
      const timedOut = yield* Thread.spawn(() => failureOf(timeout(3_600_000, subject.parked()))).value();
      return [timedOut.name, yield* subject.add(1)];
    });
    expect(result).toEqual(['TimeoutError', [1]]);
    const stuck = simulate(async () => (await Ractor.serve(Subject)).parked());
    expect(await failureOf(stuck)).toMatchObject({ name: 'DeadlockError' });
  });
});

describe('failure', () => {
  test('an argument that the object cannot read fails that call', async () => {
    const outer = [1];
    class OnlyHere {
      first() {
        return outer[0];
      }
    }
    registerClass(OnlyHere);
    await using subject = await Ractor.with({ worker: 1 }).serve(Subject);
    expect((await failureOf(subject.add(new OnlyHere()))).message).toMatch(/cannot receive an instance of OnlyHere/);
    expect(await subject.add(1)).toEqual([1]);
  });

  test('a throw from a timer fails the Ractor, and its calls get RemoteError', async () => {
    await using subject = await Ractor.with({ worker: 1 }).serve(Subject);
    const inFlight = failureOf(subject.parked());
    await subject.throwFromTimer();
    expect(await inFlight).toBeInstanceOf(RemoteError);
    expect(await inFlight).toMatchObject({ cause: { message: 'from a timer' }, ractor: Ractor.of(subject) });
  });

  test('if its worker dies, calls from every Ractor get WorkerLostError', async () => {
    await using subject = await Ractor.with({ dedicated: true }).serve(Subject);
    const log = new Port<string>();
    const client = Ractor.with({ worker: 1 }).spawn(
      (subject: Served<Subject>, log: Port<string>) => subject.parked(log).catch((error) => error),
      subject,
      log,
    );
    await log.receive();
    expect(await failureOf(subject.crash())).toBeInstanceOf(WorkerLostError);
    expect(await client.value()).toBeInstanceOf(WorkerLostError);
    expect(await failureOf(subject.echo(1))).toBeInstanceOf(WorkerLostError);
  });

  test("if a caller's worker dies, its calls are killed", async () => {
    await using subject = await Ractor.with({ worker: 1 }).serve(Subject);
    const log = new Port<string>();
    function* client(subject: Served<Subject>, log: Port<string>) {
      void subject.parked(log);
      yield* subject.echo(0);
      process.reallyExit(1);
    }
    await failureOf(Ractor.with({ dedicated: true }).spawn(client, subject, log).join());
    expect([await log.receive(), await log.receive()]).toEqual(['started', 'cleaned up']);
  });

  test('code inside blocking() is told that it cannot call', async () => {
    await using subject = await Ractor.serve(Subject);
    const error = await failureOf(blocking((subject: Served<Subject>) => subject.echo(1), subject));
    expect(error).toBeInstanceOf(RactorError);
    expect(error.message).toContain('cannot call a served object');
  });
});
