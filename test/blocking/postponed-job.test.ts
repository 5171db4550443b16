import { AsyncLocalStorage } from 'node:async_hooks';
import {
  blocking,
  Port,
  type PostponedJob,
  postponedJob,
  Queue,
  Ractor,
  RactorError,
  run,
  shield,
  Thread,
  withGvl,
} from 'manycore';
import { describe, expect, test } from 'vitest';
import { errorOf } from '../contract/support.js';
import { eventually, linesOf, open, reaches, sharedWords } from './support.js';

/** Jobs run before the next step of any thread. */
const afterJobs = () => run(function* () {});

describe('a postponed job', () => {
  test('runs later, once for all the triggers before it, and again for a trigger during its run', async () => {
    let runs = 0;
    const job = postponedJob(() => {
      if (++runs === 2) job.trigger();
    });
    for (let i = 0; i < 5; i++) job.trigger();
    expect(runs).toBe(0);
    await afterJobs();
    expect(runs).toBe(1);
    job.trigger();
    await eventually(() => runs === 3);
  });

  test('has one handle for each function', () => {
    const fn = () => {};
    expect(postponedJob(fn)).toBe(postponedJob(fn));
  });

  test('runs highest slot first, never nested, and whatever the others throw', async () => {
    const log: string[] = [];
    const low = postponedJob(() => log.push('low'));
    const jobs = [
      postponedJob(async () => {
        log.push('rejects');
        throw new Error('discarded');
      }),
      postponedJob(() => {
        log.push('throws');
        throw new Error('discarded');
      }),
      postponedJob(() => {
        low.trigger();
        log.push('high');
      }),
    ];
    for (const job of jobs) job.trigger();
    await eventually(() => log.length === 4);
    expect(log).toEqual(['high', 'throws', 'rejects', 'low']);
  });

  test('runs at the next safepoint of a busy thread, whatever its masks', async () => {
    let hasRun = false;
    const job = postponedJob(() => (hasRun = true));
    const queue = new Queue<number>().push(1);
    const seen = await run(
      Thread.handleInterrupt(Object, 'never', () =>
        shield(function* () {
          job.trigger();
          const before = hasRun;
          yield* queue.pop();
          return [before, hasRun];
        }),
      ),
    );
    expect(seen).toEqual([false, true]);
  });

  test('keeps the async context that it was registered in', async () => {
    const storage = new AsyncLocalStorage<string>();
    const seen = new Queue<string | undefined>();
    const job = storage.run('registered', () => postponedJob(() => seen.push(storage.getStore())));
    storage.run('triggered', () => job.trigger());
    expect(await seen.pop()).toBe('registered');
  });

  test('waits for the GVL, and coalesces the triggers of a native thread', async () => {
    const words = sharedWords();
    let runs = 0;
    const call = blocking(
      (job: PostponedJob, words: Int32Array) =>
        withGvl(() => {
          for (let i = 0; i < 1000; i++) job.trigger();
          Atomics.store(words, 0, 1);
          Atomics.wait(words, 1, 0);
        }),
      postponedJob(() => runs++),
      words,
    );
    await reaches(words, 0);
    await blocking(() => 'a round trip, in which the job would have run');
    expect(runs).toBe(0);
    open(words, 1);
    await call;
    await afterJobs();
    expect(runs).toBe(1);
  });

  test('runs in its own Ractor, idle or busy, and not after that has ended', async () => {
    const out = new Port<PostponedJob | string | undefined>();
    const owner = Ractor.with({ name: 'owner' }).spawn(function* (out: Port) {
      let runs = 0;
      out.send(postponedJob(() => (runs++, out.send(Ractor.current.name))));
      yield* Ractor.receive();
      out.send('busy');
      while (runs < 2) yield* Thread.pass();
    }, out as Port);
    const job = (await out.receive()) as PostponedJob;
    job.trigger();
    expect(await out.receive()).toBe('owner');
    owner.send('spin');
    expect(await out.receive()).toBe('busy');
    await Ractor.spawn((job: PostponedJob) => job.trigger(), job).join();
    expect(await out.receive()).toBe('owner');
    await owner.join();
    job.trigger();
    await Ractor.with({ worker: owner.worker })
      .spawn(() => Thread.pass())
      .join();
    expect(out.tryReceive()).toBeUndefined();
  });

  test('keeps the process alive only while a trigger is on its way', async () => {
    const lines = await linesOf(`
      import { Port, postponedJob, Ractor, sleep } from 'manycore';
      postponedJob(() => console.log('never'));
      const out = new Port();
      Ractor.spawn(function* (out) {
        out.send(postponedJob(() => console.log('ran')));
        yield* Ractor.receive();
      }, out);
      const job = await out.receive();
      await sleep(150);
      job.trigger();`);
    expect(lines).toEqual(['ran']);
  });

  test('is refused when the table of 32 is full, or when it could not run', async () => {
    const outcome = await Ractor.spawn(() => {
      let count = 0;
      try {
        for (; ; count++) postponedJob(() => {});
      } catch (error) {
        return [count, error];
      }
    }).value();
    expect(outcome).toEqual([32, expect.any(RactorError)]);
    expect(() => postponedJob('job' as never)).toThrow(expect.objectContaining({ code: 'ERR_INVALID_ARG_TYPE' }));
    expect(() => postponedJob(function* () {})).toThrow(/cannot wait/);
    expect(await errorOf(blocking(() => void postponedJob(() => {})))).toHaveProperty('code', 'ERR_THREAD');
  });
});
