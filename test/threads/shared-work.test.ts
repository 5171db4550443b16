import { AsyncLocalStorage } from 'node:async_hooks';
import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import {
  all,
  Cancelled,
  detached,
  KilledError,
  Pool,
  Queue,
  race,
  Ractor,
  run,
  scope,
  sleep,
  Thread,
  timeout,
  wait,
} from 'manycore';
import { simulate } from 'manycore/testing';
import { describe, expect, test } from 'vitest';
import { runProgram } from '../support/program.js';
import { useRuntime } from '../support/workers.js';
import { AN_HOUR, deferred, errorOf, never } from './support.js';

useRuntime();

/** A promise whose work times out after 5 ms. */
function doomed() {
  const load = async () => await sleep();
  let shared;
  timeout(5, () => (shared = load())).catch(() => {});
  return shared;
}

describe('whoever waits for a promise of cancelled work gets an Error that names detached', () => {
  const adviceError = expect.objectContaining({
    name: 'KilledError',
    message: expect.stringMatching(/timed out.*detached\(\)/),
  });

  test.each([
    ['run', (shared) => run(async () => await shared)],
    ['timeout', (shared) => timeout(AN_HOUR, shared)],
    ['wait', (shared) => wait(shared)],
    ['all', (shared) => all([shared])],
    ['race', (shared) => race([shared, sleep()])],
    ['scope', (shared) => scope((s) => void s.spawn(() => shared))],
  ])('through %s', async (_, follow) => {
    const error = await errorOf(follow(doomed()));
    expect(error).toEqual(adviceError);
    expect([error instanceof KilledError, error.cause instanceof Cancelled]).toEqual([true, true]);
  });

  test('in a thread, which fails and is not killed', async () => {
    const shared = doomed();
    const thread = Thread.spawn(async () => void (await shared));
    expect(await errorOf(thread.join())).toEqual(adviceError);
    expect(thread.status).toBe('failed');
  });

  test('as the second waiter of a wait', async () => {
    const shared = sleep();
    const first = errorOf(timeout(5, shared));
    expect((await errorOf(shared)).message).toContain('detached()');
    await first;
  });

  test('in a pool call', async () => {
    const pool = new Pool(async () => {
      let shared;
      timeout(5, () => (shared = (async () => await sleep())())).catch(() => {});
      await shared;
    });
    expect(await errorOf(pool.run())).toEqual(adviceError);
  });

  test('in a Ractor that leaves it unhandled', async () => {
    const ractor = Ractor.spawn(async () => {
      let shared;
      timeout(5, () => (shared = (async () => await sleep())())).catch(() => {});
      void shared.then(() => {});
      await sleep(20_000);
    });
    expect((await errorOf(ractor.join())).cause).toEqual(adviceError);
  });

  test('at the top level of the main program', async () => {
    const { code, stderr } = await runProgram(`import { sleep, timeout } from 'manycore';
      let shared;
      timeout(5, () => (shared = (async () => await sleep())())).catch(() => {});
      await shared;`);
    expect([code, stderr]).toEqual([1, expect.stringContaining('detached()')]);
  });
});

describe('after a timeout has abandoned its work', () => {
  test('a connection that it opened uses the library normally', async () => {
    const server = createServer((peer) => peer.pipe(peer)).listen(0, '127.0.0.1');
    await once(server, 'listening');
    const answer = deferred();
    let socket;
    const open = () => {
      socket = connect(server.address().port, '127.0.0.1');
      socket.on('data', (data) => answer.resolve(sleep(1).then(() => String(data))));
      return answer.promise;
    };
    await errorOf(timeout(5, open));
    socket.end('later');
    expect(await answer.promise).toBe('later');
    server.close();
  });

  test('its own code stays cancelled, also when its own timer resumes it', async () => {
    const seen = deferred();
    let isOver = false;
    const work = async () => {
      while (!isOver) await new Promise((resolve) => setTimeout(resolve, 5));
      seen.resolve(await errorOf(sleep(1)));
    };
    await errorOf(timeout(1, work));
    isOver = true;
    expect(await seen.promise).toBeInstanceOf(Cancelled);
  });

  test("a pool call's timer uses the library normally", async () => {
    const pool = new Pool(
      (word, out) =>
        new Promise((resolve) => {
          const timer = setInterval(() => {
            if (Atomics.load(word, 0) === 0) return void Atomics.store(word, 1, 1);
            clearInterval(timer);
            Ractor.spawn(() => 'fine')
              .value()
              .catch(String)
              .then((seen) => resolve(out.send(seen)));
          }, 5);
        }),
    );
    const word = new Int32Array(new SharedArrayBuffer(8));
    const caller = Thread.spawn(() => pool.run(word, Ractor.main.defaultPort));
    await expect.poll(() => word[1], { interval: 5, timeout: 30_000 }).toBe(1);
    caller.kill();
    // No event tells that the worker has abandoned the call.
    await sleep(200);
    word[0] = 1;
    expect(await Ractor.receive()).toBe('fine');
  });
});

describe('detached', () => {
  const loaders = [
    ['an async function', (queue) => async () => await queue.pop()],
    ['a wait', (queue) => () => queue.pop()],
    [
      'a generator given to run',
      (queue) => () =>
        run(function* () {
          return yield* queue.pop();
        }),
    ],
  ];

  test.each(loaders)('keeps %s going when its first user times out', async (_, loader) => {
    const queue = new Queue();
    let shared;
    const get = () => (shared ??= detached(loader(queue)));
    expect((await errorOf(timeout(5, get))).name).toBe('TimeoutError');
    queue.push('row');
    expect(await timeout(AN_HOUR, get)).toBe('row');
  });

  test.each(loaders)('keeps %s in the virtual time of simulate', async (_, loader) => {
    for (const seed of [1, 2, 3]) {
      const seen = await simulate(
        async (clock) => {
          const queue = new Queue();
          detached(() => sleep(AN_HOUR).then(() => queue.push('row')));
          let shared;
          const get = () => (shared ??= detached(loader(queue)));
          await errorOf(timeout(5, get));
          return [await get(), clock.now];
        },
        { seed },
      );
      expect(seen).toEqual(['row', AN_HOUR]);
    }
  });

  test('ends with a simulation', async () => {
    const ended = deferred();
    await simulate(async () => {
      detached(async () => {
        try {
          for (;;) await sleep(1000);
        } finally {
          ended.resolve();
        }
      });
      await sleep(5000);
    });
    await ended.promise;
  });

  test('runs now, as nobody, with the stores of its caller, and passes on what it returns or throws', async () => {
    const storage = new AsyncLocalStorage();
    const main = Thread.current;
    await run(() =>
      storage.run('mine', () => {
        const caller = Thread.current;
        expect(detached(() => [Thread.current === main, storage.getStore()])).toEqual([true, 'mine']);
        expect(() => detached(() => JSON.parse('{'))).toThrow(SyntaxError);
        expect(Thread.current).toBe(caller);
      }),
    );
  });

  test('what it opens and starts outlives the Ractor', async () => {
    const pinned = Ractor.with({ worker: 0 });
    await pinned
      .spawn(() => {
        globalThis.shared = detached(() => {
          const queue = new Queue();
          return { queue, pool: new Pool((n) => n * 2), thread: Thread.spawn(() => queue.pop()) };
        });
      })
      .join();
    const use = async () => {
      const { queue, pool, thread } = globalThis.shared;
      queue.push(await pool.run(21));
      return thread.value();
    };
    expect(await pinned.spawn(use).value()).toBe(42);
  });

  test('a failed wait is an unhandled rejection only if nobody has waited for it', async () => {
    const { stdout } = await runProgram(`import { detached, shield } from 'manycore';
      process.on('unhandledRejection', (error) => console.log(error.message));
      const fail = (text) => detached(() => shield(async () => { throw new Error(text); }));
      await fail('seen').catch(() => {});
      fail('forgotten');`);
    expect(stdout).toBe('forgotten\n');
  });

  test('refuses a generator, and what is no function', () => {
    expect(() => detached(function* () {})).toThrow('detached(() => run(generator))');
    expect(() => detached(never())).toThrow('detached() takes a function');
  });
});
