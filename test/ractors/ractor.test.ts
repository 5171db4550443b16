import { readFile } from 'node:fs/promises';
import {
  ClosedError,
  entry,
  KilledError,
  move,
  Port,
  Ractor,
  RactorError,
  RemoteError,
  select,
  shield,
  shutdown,
  sleep,
  Thread,
  UnsendableError,
} from 'manycore';
import { describe, expect, test } from 'vitest';
import { failureOf, useRuntime } from '../support/workers.js';

useRuntime();

const parked = function* () {
  return yield* Ractor.receive();
};

describe('bodies', () => {
  test('generator, async and plain bodies give their result', async () => {
    const ractors = [
      Ractor.spawn(function* (n) {
        yield* sleep(1);
        return n + 1;
      }, 1),
      Ractor.spawn(async (n) => (await sleep(1), n + 2), 1),
      Ractor.spawn((n) => n + 3, 1),
      Ractor.spawn(() => Promise.resolve(5)),
    ];
    expect(await Promise.all(ractors.map((ractor) => ractor.value()))).toEqual([2, 3, 4, 5]);
    expect(ractors.map(({ status }) => status)).toEqual(['done', 'done', 'done', 'done']);
  });

  test('arguments are copied at the spawn', async () => {
    const argument = { list: [1] };
    const ractor = Ractor.spawn((value) => value.list.push(2), argument);
    argument.list.push(7, 8);
    expect(await ractor.value()).toBe(2);
    expect(argument.list).toEqual([1, 7, 8]);
  });

  test('Ractors spawn Ractors', async () => {
    const parent = Ractor.spawn(function* () {
      const children = Array.from({ length: 50 }, (_, i) => Ractor.spawn((n) => n * n, i));
      let sum = 0;
      for (const child of children) sum += yield* child.value();
      return sum;
    });
    expect(await parent.value()).toBe(40425);
  });

  test('current, main, local, name and id', async () => {
    const ractor = Ractor.with({ name: 'named' }).spawn(async () => {
      Ractor.local.set('key', 1);
      const inTimer = await new Promise((resolve) =>
        setTimeout(() => resolve([Ractor.current, Ractor.local.get('key')])),
      );
      return { inTimer, main: Ractor.main, name: Ractor.current.name, status: Ractor.current.status };
    });
    const seen = await ractor.value();
    expect(seen.inTimer[0]).toBe(ractor);
    expect(seen).toMatchObject({ inTimer: { 1: 1 }, name: 'named', status: 'running' });
    expect(seen.main).toBe(Ractor.current);
    expect(Ractor.local.has('key')).toBe(false);
    expect(ractor.id).not.toBe(Ractor.main.id);
    expect(ractor).toBeInstanceOf(Ractor);
  });

  test('count follows spawns and ends', async () => {
    const before = Ractor.count;
    const ractors = Array.from({ length: 10 }, () => Ractor.spawn(parked));
    expect(Ractor.count).toBe(before + 10);
    for (const ractor of ractors) ractor.send(0);
    for (const ractor of ractors) await ractor.join();
    expect(Ractor.count).toBe(before);
  });

  test.each(['idle', 'busy'])('timers and file reads complete while a Ractor waits on an %s worker', async (load) => {
    const pin = Ractor.with({ worker: 0 });
    const spinner = pin.spawn(function* (load) {
      while (load === 'busy') yield* Thread.pass();
    }, load);
    const out = new Port();
    const ractor = pin.spawn(
      function* (out, path) {
        setTimeout(() => out.send('timer'), 50);
        import('node:fs/promises').then((fs) => fs.readFile(path, 'utf8')).then((text) => out.send(text));
        yield* Ractor.receive();
      },
      out,
      'LICENSE',
    );
    expect(new Set([await out.receive(), await out.receive()])).toEqual(
      new Set(['timer', await readFile('LICENSE', 'utf8')]),
    );
    for (const each of [ractor, spinner]) each.kill();
    await Promise.all([ractor.join(), spinner.join()]);
  });

  test('Ractors on a worker take turns, and so do the threads in each', async () => {
    const turns = new Int32Array(new SharedArrayBuffer(16));
    const ractors = [0, 2].map((first) =>
      Ractor.with({ worker: 0 }).spawn(
        function* (turns, first) {
          // None can finish before all four have run, and a join that need not wait is their only safepoint.
          const over = Thread.spawn(() => {});
          const spin = function* (slot) {
            turns[slot] = 1;
            while (turns.includes(0)) yield* over.join();
          };
          const other = Thread.spawn(spin, first);
          yield* spin(first + 1);
          yield* other.join();
        },
        turns,
        first,
      ),
    );
    await Promise.all(ractors.map((ractor) => ractor.join()));
    expect([...turns]).toEqual([1, 1, 1, 1]);
  });
});

describe('results', () => {
  test('any Ractor may ask any number of times, before or after the end, and gets a copy of its own', async () => {
    const source = Ractor.with({ worker: 0 }).spawn(function* () {
      return { list: [yield* Ractor.receive()] };
    });
    const ask = (worker) =>
      Ractor.with({ worker })
        .spawn(function* (source) {
          (yield* source.value()).list.push('mine');
          return (yield* source.value()).list;
        }, source)
        .value();
    const early = Promise.all([ask(0), ask(1)]);
    source.send(1);
    expect(await early).toEqual([
      [1, 'mine'],
      [1, 'mine'],
    ]);
    (await source.value()).list.push('main');
    expect(await Promise.all([ask(0), ask(1)])).toEqual([
      [1, 'mine'],
      [1, 'mine'],
    ]);
  });

  test('a handle that is first sent after the end still has its result', async () => {
    const source = Ractor.with({ name: 'early' }).spawn(() => 7);
    await source.join();
    const asker = Ractor.spawn(function* (source) {
      return [yield* source.value(), source.name, source.status, source];
    }, source);
    const seen = await asker.value();
    expect(seen.slice(0, 3)).toEqual([7, 'early', 'done']);
    expect(seen[3]).toBe(source);
  });

  test('a moved result reaches every asker', async () => {
    const source = Ractor.with({ worker: 0 }).spawn(function* () {
      yield* Ractor.receive();
      return move(new Uint8Array(100_000).fill(3));
    });
    const asker = Ractor.with({ worker: 1 }).spawn(function* (source) {
      const waiting = Thread.spawn(() => source.value());
      yield* Thread.pass();
      source.send(null);
      return (yield* waiting.value()).length;
    }, source);
    expect(await asker.value()).toBe(100_000);
    expect((await source.value())[99_999]).toBe(3);
  });

  test('a result with a moved port stays with the spawner, and another worker is told so', async () => {
    const source = Ractor.with({ worker: 0 }).spawn(() => move(new MessageChannel().port1));
    const asker = Ractor.with({ worker: 1 }).spawn(async (source) => {
      await source.join();
      return source.value().catch((error) => error.name);
    }, source);
    expect(await asker.value()).toBe('MovedError');
    expect(await source.value()).toBeInstanceOf(MessagePort);
  });

  test('the result of a child outlives its dedicated parent', async () => {
    const parent = Ractor.with({ dedicated: true }).spawn(function* () {
      const child = Ractor.spawn(() => 'kept');
      yield* child.join();
      return child;
    });
    const child = await parent.value();
    const { liveWorkers } = await import('#runtime/memory/nodes');
    const { onNodeLost, isDedicated } = await import('#runtime/workers/membership');
    while (liveWorkers().some(isDedicated)) await new Promise((resolve) => onNodeLost(() => setImmediate(resolve)));
    expect(await child.value()).toBe('kept');
  });

  test('a failure is a RemoteError with its cause and Ractor, every time', async () => {
    const ractor = Ractor.spawn(() => {
      throw Object.assign(new RangeError('too far'), { code: 'E_FAR' });
    });
    for (const error of [await failureOf(ractor.join()), await failureOf(ractor.value())]) {
      expect(error).toBeInstanceOf(RemoteError);
      expect(error).toMatchObject({
        name: 'RemoteError',
        code: 'ERR_REMOTE',
        cause: { message: 'too far', code: 'E_FAR' },
      });
      expect(error.cause).toBeInstanceOf(RangeError);
      expect(error.ractor).toBe(ractor);
    }
    expect(ractor.status).toBe('failed');
  });

  test('a RemoteError keeps its class when it fails the next Ractor', async () => {
    const outer = Ractor.spawn(function* () {
      yield* Ractor.spawn(() => {
        throw new Error('inner');
      }).join();
    });
    const error = await failureOf(outer.join());
    expect(error.cause).toBeInstanceOf(RemoteError);
    expect(error.cause.cause.message).toBe('inner');
    expect(error.cause.ractor.status).toBe('failed');
  });

  test('select takes the value of whichever has ended', async () => {
    const [slow, fast] = [Ractor.spawn(parked), Ractor.spawn(() => 'fast')];
    expect(await select({ slow, fast })).toEqual(['fast', 'fast']);
    slow.send('late');
    expect((await select([slow]))[1]).toBe('late');
  });
});

describe('the end', () => {
  test('kill runs the cleanup of every thread before monitors are told', async () => {
    const log = new Port();
    const ractor = Ractor.spawn(function* (log) {
      Thread.spawn(function* () {
        try {
          log.send('up');
          yield* sleep();
        } finally {
          yield* shield(sleep(5));
          log.send('thread');
        }
      });
      try {
        yield* sleep();
      } finally {
        log.send('body');
      }
    }, log);
    expect(ractor.monitor(log)).toBe(true);
    await log.receive();
    ractor.kill();
    expect([await log.receive(), await log.receive(), await log.receive()]).toEqual([
      'body',
      'thread',
      [ractor, 'aborted'],
    ]);
    expect(ractor.status).toBe('killed');
    await expect(ractor.value()).rejects.toThrow(KilledError);
    expect(() => ractor.send(1)).toThrow(ClosedError);
  });

  test('a kill that the victim reads in tryReceive still answers to its masks', async () => {
    const log = new Port();
    const victim = Ractor.spawn(
      (log) =>
        Thread.handleInterrupt(Object, 'never', function* () {
          log.send('masked');
          while (Ractor.current.defaultPort.tryReceive() === undefined);
          yield* sleep(1);
          log.send('finished');
        }),
      log,
    );
    await log.receive();
    victim.kill();
    victim.send(0);
    await victim.join();
    expect(log.tryReceive()).toBe('finished');
  });

  test('another Ractor can kill and monitor', async () => {
    const victim = Ractor.with({ worker: 0 }).spawn(parked);
    const killer = Ractor.with({ worker: 1 }).spawn(function* (victim) {
      victim.monitor(Ractor.current.defaultPort);
      victim.kill();
      return yield* Ractor.receive();
    }, victim);
    expect(await killer.value()).toEqual([victim, 'aborted']);
  });

  test('monitor after the end tells at once; unmonitor and a closed port get nothing; a full port gets it later', async () => {
    const ractor = Ractor.spawn(parked);
    const [removed, closed, full, late] = [new Port(), new Port(), new Port({ capacity: 1 }), new Port()];
    full.send('first');
    for (const port of [removed, closed, full]) ractor.monitor(port);
    expect(ractor.unmonitor(removed)).toBe(ractor);
    closed.close();
    ractor.send(0);
    await ractor.join();
    expect(ractor.monitor(late)).toBe(false);
    expect(late.tryReceive()).toEqual([ractor, 'exited']);
    expect(removed.tryReceive()).toBeUndefined();
    expect([await full.receive(), await full.receive()]).toEqual(['first', [ractor, 'exited']]);
  });

  test('a signal kills, also one that is aborted already', async () => {
    const controller = new AbortController();
    const ran = new Int32Array(new SharedArrayBuffer(4));
    const running = Ractor.with({ signal: controller.signal }).spawn(parked);
    controller.abort();
    const never = Ractor.with({ signal: controller.signal }).spawn((ran) => (ran[0] = 1), ran);
    await Promise.all([running.join(), never.join()]);
    expect([running.status, never.status, ran[0]]).toEqual(['killed', 'killed', 0]);
  });

  test('killing a dedicated Ractor that never yields ends its worker', async () => {
    const started = new Port();
    const ractor = Ractor.with({ dedicated: true }).spawn((started) => {
      started.send(null);
      for (;;);
    }, started);
    await started.receive();
    ractor.kill();
    await expect(ractor.value()).rejects.toThrow(KilledError);
  });

  test('shutdown runs cleanup, and the runtime starts again', async () => {
    const log = new Port();
    const ractor = Ractor.spawn(function* (log) {
      try {
        log.send('up');
        yield* sleep();
      } finally {
        log.send('down');
      }
    }, log);
    await log.receive();
    await shutdown();
    expect([ractor.status, log.tryReceive(), Ractor.count]).toEqual(['killed', 'down', 1]);
    expect(await Ractor.spawn(() => 'again').value()).toBe('again');
  });
});

describe('bad input names its cause, and the runtime goes on', () => {
  test.each([
    [() => Ractor.spawn(42), /42/],
    [() => Ractor.spawn(() => {}, { run() {} }), /run/],
    [() => Ractor.with({ worker: 2 }), /from 0 to 1/],
    [() => Ractor.with({ wroker: 0 }), /no option "wroker"/],
    [() => Ractor.with({ worker: 0, dedicated: true }), /either/],
    [() => Ractor.with({ resourceLimits: { maxOldGenerationSizeMb: -1 } }), /positive/],
    [() => Ractor.main.monitor({}), /takes a Port/],
    [() => new Port({ capacity: 0 }), /1 or more/],
  ])('%s', async (misuse, message) => {
    const before = Ractor.count;
    expect(misuse).toThrow(message);
    expect(Ractor.count).toBe(before);
    expect(await Ractor.spawn(() => 1).value()).toBe(1);
  });

  test.each([
    [() => Ractor.spawn(entry(new URL('./missing.mjs', import.meta.url))), /cannot find the module/],
    [() => Ractor.spawn(entry('node:path', 'nothing')), /no export "nothing"/],
    [
      () =>
        Ractor.spawn(function* () {
          yield sleep(1);
        }),
      /yield\* instead of yield/,
    ],
    [() => Ractor.spawn(() => Ractor.current.join()), /its own end/],
    [() => Ractor.spawn(() => shutdown()), /only the main Ractor/],
  ])('%s', async (spawn, message) => {
    const error = await failureOf(spawn().value());
    expect(error).toBeInstanceOf(RactorError);
    expect(error.message).toMatch(message);
  });

  test('a result that cannot be sent fails the Ractor', async () => {
    expect((await failureOf(Ractor.spawn(() => () => {}).value())).cause).toBeInstanceOf(UnsendableError);
  });
});
