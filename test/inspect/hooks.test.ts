import fc from 'fast-check';
import { blocking, Mutex, type Op, Port, Queue, Ractor, run, sleep, Thread, timeout, wait } from 'manycore';
import { addThreadHook, backtrace, type ThreadEvent, type ThreadEventType, ThreadKey } from 'manycore/inspect';
import { IO } from 'manycore/io';
import { describe, expect, onTestFinished, test } from 'vitest';
import { scheduler } from '#runtime/core/state';
import { runProgram } from '../support/program.js';

const ALL: ThreadEventType[] = ['started', 'ready', 'resumed', 'suspended', 'exited'];
const LEGAL = /^started( ready resumed suspended)+ exited$/;

function record(options?: Parameters<typeof addThreadHook>[2]) {
  const events: ThreadEvent[] = [];
  const remove = addThreadHook(ALL, (event) => events.push(event), options);
  onTestFinished(() => void remove());
  const of = (thread: Thread) => events.filter((event) => event.thread === thread).map((event) => event.type);
  return { events, remove, timeline: (thread: Thread) => of(thread).join(' ') };
}

const turns = (count: number): string => `started${' ready resumed suspended'.repeat(count)} exited`;

async function timelineOf(body: () => unknown): Promise<string> {
  const { timeline } = record();
  const thread = Thread.spawn(body);
  await thread.join();
  return timeline(thread);
}

describe('timelines', () => {
  test('a trivial thread has one turn', async () => {
    expect(await timelineOf(function* () {})).toBe(turns(1));
    expect(await timelineOf(() => 1)).toBe(turns(1));
  });

  test('a lone pass adds nothing, and a pass to another thread adds a turn', async () => {
    expect(
      await timelineOf(function* () {
        yield* Thread.pass();
      }),
    ).toBe(turns(1));
    expect(
      await timelineOf(function* () {
        Thread.spawn(function* () {});
        yield* Thread.pass();
      }),
    ).toBe(turns(2));
  });

  const later = (act: () => unknown) =>
    Thread.spawn(function* () {
      yield* sleep(5);
      act();
    });
  const WAITS: Record<string, () => ReturnType<typeof wait>> = {
    sleep: () => sleep(5),
    join: () => later(() => {}).join(),
    promise: () => wait(new Promise((resolve) => setTimeout(resolve, 5))),
    timeout: () => timeout(30_000, sleep(5)),
    queue() {
      const queue = new Queue<number>();
      later(() => queue.push(1));
      return queue.pop();
    },
    port() {
      const port = new Port<number>();
      later(() => port.send(1));
      return port.receive();
    },
    pipe() {
      const [reader, writer] = IO.pipe();
      onTestFinished(() => reader.close());
      later(() => writer.close());
      return reader.waitReadable();
    },
    blocking: () => blocking(() => 1),
    Ractor: () => Ractor.spawn(() => 1).value(),
  };

  test.each(Object.keys(WAITS))('a wait for a %s adds one turn to a generator', async (name) => {
    expect(
      await timelineOf(function* () {
        yield* WAITS[name]();
      }),
    ).toBe(turns(2));
  });

  test.each(Object.keys(WAITS))('a wait for a %s adds one turn to an async body', async (name) => {
    expect(await timelineOf(async () => void (await WAITS[name]()))).toBe(turns(2));
  });

  test('a lock adds a turn only when it is contended', async () => {
    const mutex = new Mutex();
    const body = function* () {
      yield* mutex.lock();
      mutex.unlock();
    };
    expect(await timelineOf(body)).toBe(turns(1));
    const holder = Thread.spawn(function* () {
      yield* mutex.synchronize(sleep(5));
    });
    expect(await timelineOf(body)).toBe(turns(2));
    await holder.join();
  });

  test('preemption adds turns', async () => {
    const { timeline } = record();
    const queue = new Queue<number>();
    let last: Thread | undefined;
    let switches = 0;
    function* spin(): Op {
      while (switches < 5) {
        if (last !== Thread.current) switches++;
        last = Thread.current;
        queue.push(1);
        yield* queue.pop();
      }
    }
    const threads = [Thread.spawn(spin), Thread.spawn(spin)];
    for (const thread of threads) await thread.join();
    for (const thread of threads) expect(timeline(thread)).toMatch(/^started( ready resumed suspended){3,} exited$/);
  });

  test('exited comes before a joiner runs', async () => {
    const { timeline } = record();
    const seen = await run(function* () {
      const child = Thread.spawn(() => sleep(1));
      yield* child.join();
      return timeline(child);
    });
    expect(seen).toMatch(LEGAL);
  });

  const STEPS = ['pass', 'sleep', 'push', 'pop', 'lock', 'kill', 'raise', 'join', 'promise', 'throw'] as const;
  const program = fc.array(
    fc.record({ isAsync: fc.boolean(), steps: fc.array(fc.constantFrom(...STEPS), { maxLength: 6 }) }),
    {
      minLength: 1,
      maxLength: 6,
    },
  );

  test('generated programs keep the order, and count the waiting threads', async () => {
    const property = fc.asyncProperty(program, async (bodies) => {
      const { events, remove, timeline } = record();
      const [queue, mutex] = [new Queue<number>(), new Mutex()];
      const act = (step: (typeof STEPS)[number], self: number) => {
        const other = threads[(self + 1) % threads.length];
        if (step === 'throw') throw new Error('planned');
        if (step === 'push') queue.push(1);
        if (step === 'kill') other.kill();
        if (step === 'raise') other.raise(new Error('planned'));
        if (step === 'pop') return timeout(2, queue.pop());
        if (step === 'join') return timeout(2, other.join());
        if (step === 'lock')
          return mutex.synchronize(function* () {
            yield* Thread.pass();
          });
        return step === 'promise' ? wait(Promise.resolve()) : step === 'sleep' ? sleep(0.1) : Thread.pass();
      };
      const threads: Thread[] = bodies.map(({ isAsync, steps }, self) => {
        const thread = isAsync
          ? Thread.spawn(async () => {
              for (const step of steps) await act(step, self);
            })
          : Thread.spawn(function* () {
              for (const step of steps) yield* act(step, self);
            });
        thread.reportOnException = false;
        return thread;
      });
      await Promise.allSettled(threads.map((thread) => thread.join()));
      remove();
      for (const thread of threads) expect(timeline(thread)).toMatch(LEGAL);
      let ready = 0;
      events.forEach(({ type, waiting, time }, index) => {
        expect(waiting).toBe((ready += Number(type === 'ready') - Number(type === 'resumed')));
        expect(time).toBeGreaterThanOrEqual(events[index - 1]?.time ?? 0);
      });
    });
    await fc.assert(property, { seed: 7, numRuns: 200 });
  });
});

describe('a hook', () => {
  test('gets only its types, and says whether it was removed', async () => {
    const types: string[] = [];
    const remove = addThreadHook('exited', ({ type }) => types.push(type));
    await run(() => sleep(1));
    expect([remove(), remove()]).toEqual([true, false]);
    await run(() => 1);
    expect(types).toEqual(['exited']);
    expect(scheduler.observer).toBeNull();
  });

  test('can be aimed at one thread', async () => {
    const [target, other] = [Thread.spawn(() => sleep(1)), Thread.spawn(() => sleep(1))];
    const { events } = record({ target });
    await Promise.all([target.join(), other.join()]);
    expect(new Set(events.map((event) => event.thread))).toEqual(new Set([target]));
  });

  test('can be aimed at one of the Ractors of a worker, and warns of one that is elsewhere', async () => {
    const { stdout, stderr } = await runProgram(`
      import { Ractor, Thread } from 'manycore';
      import { addThreadHook } from 'manycore/inspect';
      const neighbour = Ractor.with({ worker: 0 }).spawn(function* () { for (;;) (yield* Ractor.receive()).send(0); });
      const watcher = Ractor.with({ worker: 0 }).spawn(function* (neighbour) {
        const seen = [];
        addThreadHook('resumed', () => seen.push('neighbour'), { target: neighbour });
        addThreadHook('started', () => seen.push('own'), { target: Ractor.current });
        neighbour.send(Ractor.current);
        yield* Ractor.receive();
        yield* Thread.spawn(() => {}).join();
        return [...new Set(seen)];
      }, neighbour);
      console.log(String(await watcher.value()));
      addThreadHook('ready', () => {}, { target: neighbour });
    `);
    expect(stdout).toBe('neighbour,own\n');
    expect(stderr.match(/sees only the threads of its own worker/g)).toHaveLength(1);
  });

  test('is never re-entered, and the events that it causes follow in order', async () => {
    const { timeline } = record();
    const spawned: Thread[] = [];
    let depth = 0;
    let deepest = 0;
    const remove = addThreadHook(ALL, ({ type }) => {
      deepest = Math.max(deepest, ++depth);
      if (type === 'ready' && spawned.length < 5) spawned.push(Thread.spawn(() => {}));
      depth--;
    });
    await run(() => {});
    for (const thread of spawned) await thread.join();
    remove();
    expect(deepest).toBe(1);
    expect(spawned.map(timeline)).toEqual(Array(5).fill(turns(1)));
  });

  test('may remove itself, and take a backtrace at every event', async () => {
    let calls = 0;
    const remove = addThreadHook(ALL, () => (calls++, remove()));
    const places: string[] = [];
    const stop = addThreadHook(['suspended', 'ready'], ({ thread }) => places.push(backtrace(thread)[0]?.name));
    const results = [1, 2].map((n) =>
      run(function* passer() {
        yield* Thread.pass();
        return n;
      }),
    );
    expect(await Promise.all(results)).toEqual([1, 2]);
    stop();
    expect(calls).toBe(1);
    expect(places.filter((name) => name?.startsWith('passer'))).toHaveLength(4);
  });

  test('that throws or rejects is reported once, and breaks nothing', async () => {
    const { code, stdout, stderr } = await runProgram(`
      import { run, sleep } from 'manycore';
      import { addThreadHook } from 'manycore/inspect';
      const all = ['started', 'ready', 'resumed', 'suspended', 'exited'];
      let seen = 0;
      addThreadHook(all, () => { throw new Error('thrown'); });
      addThreadHook(all, async () => { throw new Error('rejected'); });
      addThreadHook(all, () => seen++);
      console.log(await run(function* () { yield* sleep(1); return 'done'; }), seen);
    `);
    expect([code, stdout]).toEqual([0, 'done 8\n']);
    expect(stderr.match(/Error: \w+/g)).toEqual(['Error: thrown', 'Error: rejected']);
  });

  test('refuses bad arguments', () => {
    expect(() => addThreadHook(['running' as never], () => {})).toThrow(/one or more of 'started'/);
    expect(() => addThreadHook([], () => {})).toThrow(TypeError);
    expect(() => addThreadHook('ready', undefined as never)).toThrow(/takes a function/);
    expect(() => addThreadHook('ready', () => {}, { target: {} as never })).toThrow(/a Thread or a Ractor/);
    expect(scheduler.observer).toBeNull();
  });
});

test('each ThreadKey has its own slot on each thread, which outlasts the thread', async () => {
  const keys = Array.from({ length: 20 }, () => new ThreadKey<number>());
  const [a, b] = [Thread.spawn(() => {}), Thread.spawn(() => {})];
  keys.forEach((key, index) => key.set(a, index));
  await a.join();
  expect(keys.map((key) => key.get(a))).toEqual([...keys.keys()]);
  expect(keys[0].get(b)).toBeUndefined();
  expect(a.variables.size).toBe(0);
  expect(() => keys[0].get({} as never)).toThrow(/takes a Thread/);
});
