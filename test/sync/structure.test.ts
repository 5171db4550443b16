import {
  all,
  KilledError,
  Queue,
  race,
  run,
  type Scope,
  scope,
  shield,
  SizedQueue,
  sleep,
  Thread,
  ThreadError,
  timeout,
  TimeoutError,
  type Waitable,
} from 'manycore';
import { describe, expect, test } from 'vitest';
import { AN_HOUR, deferred, errorOf, leftovers, never, parked, program, until } from '../threads/support.js';

/** Waits for ever, and takes a while to clean up. */
function* linger(log: string[], name: string) {
  try {
    log.push(`${name} started`);
    yield* sleep();
  } finally {
    yield* shield(sleep(2));
    log.push(`${name} cleaned`);
  }
}

function* failSoon() {
  yield* sleep(1);
  throw new Error('boom');
}

describe('all', () => {
  test('takes every kind of work, and gives the results in order', async () => {
    function* slow() {
      yield* sleep(2);
      return 1;
    }
    const works = [slow, slow(), async () => 2, () => 3, Promise.resolve(4), new Queue<number>().push(5).pop()];
    expect(await all(works)).toEqual([1, 1, 2, 3, 4, 5]);
    expect(await all([])).toEqual([]);
  });

  test('fails if one of its threads is killed from outside', async () => {
    const selfKill = () => (Thread.current.kill(), sleep());
    expect(await errorOf(all([selfKill, sleep()]))).toBeInstanceOf(KilledError);
  });
});

describe('race', () => {
  test('gives the first result once the losers have cleaned up', async () => {
    const log: string[] = [];
    expect(await race([linger(log, 'loser'), never(), never, () => sleep(1).then(() => 'won')])).toBe('won');
    expect(log).toEqual(['loser started', 'loser cleaned']);
  });

  test.each(['are ready', 'become ready together'])('takes from exactly one of the waits that %s', async (when) => {
    const queues = [new Queue<number>(), new Queue<number>(), new Queue<number>()];
    const fill = () => queues.forEach((queue, n) => queue.push(n));
    if (when === 'are ready') fill();
    const [a, b, c] = queues;
    const result = race([a.pop(), timeout(AN_HOUR, b.pop()), c.pop()]).then();
    if (when !== 'are ready') fill();
    expect(await result).toBe(0);
    expect(queues.map((queue) => queue.size + queue.numWaiting)).toEqual([0, 1, 1]);
  });

  test('a giving call that is over wins, and one that still waits is cancelled', async () => {
    const [ready, sized] = [new Queue<string>().push('item'), new SizedQueue<string>(1)];
    expect(await race([ready.pop(), sized.push('first')])).toBeUndefined();
    expect(await race([ready.pop(), sized.push('second')])).toBe('item');
    expect([sized.tryPop(), sized.numWaiting]).toEqual(['first', 0]);
  });

  test('keeps its result if the caller is killed while a loser cleans up', async () => {
    const [items, gate] = [new Queue<string>(), new Queue()];
    let got: unknown;
    const caller = Thread.spawn(function* () {
      got = yield* race([items.pop(), shield(gate.pop())]);
    });
    await parked(caller);
    items.push('item');
    await until(() => items.size === 0);
    caller.kill();
    gate.push(1);
    await caller.join();
    expect(got).toBe('item');
  });

  test("kills its losers in spite of the caller's mask or shield", async () => {
    const work = () => race([() => sleep(), sleep(), () => sleep(1).then(() => 'won')]);
    expect(await Thread.handleInterrupt(Object, 'never', work)).toBe('won');
    expect(await shield(work)).toBe('won');
  });

  test("cancelling a loser keeps the caller's masked raise", async () => {
    const work = Thread.handleInterrupt(RangeError, 'never', function* () {
      Thread.current.raise(new RangeError());
      yield* race([sleep(), sleep(1)]);
    });
    await expect(run(work)).rejects.toThrow(RangeError);
  });

  test("wakeup reaches the caller's sleep in it", async () => {
    const caller = Thread.spawn(() => race([sleep(), new Queue().pop()]));
    await parked(caller);
    caller.wakeup();
    expect(await caller.value()).toBeUndefined();
  });
});

describe('scope', () => {
  test("joins its threads and those that they add, and gives the body's result", async () => {
    const log: number[] = [];
    function* chain(s: Scope, n: number) {
      yield* sleep(1);
      if (log.push(n) < 3) s.spawn(chain, s, n + 1);
    }
    await run(function* () {
      expect(yield* scope((s) => (s.spawn(chain, s, 1), Thread.current))).toBe(Thread.current);
    });
    expect(log).toEqual([1, 2, 3]);
  });

  test("a thread's failure stops the body too", async () => {
    const log: string[] = [];
    const work = scope(async (s) => {
      s.spawn(failSoon);
      await timeout(AN_HOUR, linger(log, 'body'));
    });
    await expect(work).rejects.toThrow('boom');
    expect(log).toEqual(['body started', 'body cleaned']);
  });

  test("the body's failure kills the threads", async () => {
    const log: string[] = [];
    await expect(scope((s) => (s.spawn(linger, log, 'thread'), failSoon()))).rejects.toThrow('boom');
    expect(log).toEqual(['thread started', 'thread cleaned']);
  });

  test('a killed thread is no failure, and a raise that the body catches is none either', async () => {
    const result = run(() =>
      scope(async (s) => {
        s.spawn(sleep).kill();
        const survivor = s.spawn(() => sleep(2).then(() => 'survived'));
        Thread.current.raise('raised');
        return [await errorOf(sleep()), await survivor.value()];
      }),
    );
    expect(await result).toEqual(['raised', 'survived']);
  });

  test.each([
    ['while the body waits', 20, 0],
    ["before the body's first step", 1, 3],
  ])("a timeout %s stops the threads that the body's cleanup waits for", async (_, limit, delay) => {
    const work = scope(function* (s) {
      const thread = s.spawn(sleep);
      try {
        yield* sleep();
      } finally {
        yield* shield(thread.join());
      }
    });
    const outcome = errorOf(timeout(limit, work).then());
    for (const end = performance.now() + delay; performance.now() < end;);
    expect(await outcome).toBeInstanceOf(TimeoutError);
  });

  test('takes threads from a callback while it lasts, and none afterwards', async () => {
    const opened = deferred<Scope>();
    const gate = new Queue();
    const work = run(scope((s) => (opened.resolve(s), gate.pop())));
    const handle = await opened.promise;
    const thread = handle.spawn(sleep, 2);
    gate.push(1);
    await work;
    expect(thread.status).toBe('done');
    expect(() => handle.spawn(sleep)).toThrow(ThreadError);
  });
});

describe.each<[string, (bodies: (() => unknown)[]) => Waitable<unknown>]>([
  ['all', (bodies) => all(bodies)],
  ['race', (bodies) => race(bodies)],
  ['scope', (bodies) => scope((s) => bodies.forEach((body) => s.spawn(body)))],
])('%s', (_, combine) => {
  test('rethrows the first failure once the others have cleaned up', async () => {
    const log: string[] = [];
    await expect(combine([() => linger(log, 'a'), failSoon])).rejects.toThrow('boom');
    expect(log).toEqual(['a started', 'a cleaned']);
  });

  test.each(['kill', 'raise'] as const)('kills and awaits its threads on a %s of the caller', async (interrupt) => {
    const before = leftovers();
    const log: string[] = [];
    const caller = Thread.spawn(function* () {
      try {
        yield* combine([() => combine([() => linger(log, 'a')])]);
      } catch (error) {
        log.push(`caller got ${(error as Error).name}`);
      }
    });
    await until(() => log.length > 0);
    caller[interrupt]();
    await caller.join();
    expect(log).toEqual(['a started', 'a cleaned', `caller got ${interrupt === 'kill' ? 'Cancelled' : 'Error'}`]);
    expect(leftovers()).toEqual(before);
  });

  test('nests 5,000 deep', async () => {
    const log: string[] = [];
    const nest = (depth: number): unknown => (depth === 0 ? linger(log, 'leaf') : combine([() => nest(depth - 1)]));
    const caller = Thread.spawn(nest, 5000);
    await until(() => log.length > 0);
    caller.kill();
    await caller.join();
    expect(log).toEqual(['leaf started', 'leaf cleaned']);
  });
});

test('the failure that is rethrown is not printed, but one from cleanup is', async () => {
  const { stdout, stderr } = await program(`
    function* badCleanup() { try { yield* sleep(); } finally { throw new Error('from cleanup'); } }
    let down;
    const request = async () => await (down ??= sleep(1).then(() => Promise.reject(new Error('down'))));
    await all([badCleanup, request, request]).catch((error) => console.log(error.message));`);
  expect(stdout).toBe('down\n');
  expect(stderr.match(/Error: .*/g)).toEqual(['Error: from cleanup']);
});
