import { expect, test } from 'vitest';
import { runForJson } from '../support/json-program.js';
import { runProgram } from '../support/program.js';

const COUNTER = `
  import { callback, Port, Ractor, sleep, Thread } from 'manycore';
  class Counter {
    count = 0;
    add(n) { return (this.count += n); }
    async ask(fn) { return await fn(this.count); }
    *printLater() { yield* sleep(30); console.log('printed'); }
    *never() { yield* new Port().receive(); }
    crash() { process.reallyExit(1); }
    fail() { setTimeout(() => { throw new Error('from a timer'); }); }
  }`;

test.each(['0', '1', '-1'])(
  'with RUBY_MN_THREADS=%s a call keeps the process alive, and an idle object or a callback does not',
  async (mode) => {
    const finished = await runProgram(
      `${COUNTER}
      const counter = await Ractor.serve(Counter);
      await counter.add(2);
      console.log(await counter.ask(callback((count) => count * 10)));
      counter.printLater();`,
      { env: { RUBY_MN_THREADS: mode, RUBY_MAX_CPU: '1' } },
    );
    expect(finished).toMatchObject({ stdout: '20\nprinted\n', stderr: '', code: 0 });
  },
);

test('a failure is printed only if no call gets it, and a call that can never end is a deadlock', async () => {
  const { stdout, stderr, code } = await runProgram(
    `${COUNTER}
    const [heard, unheard, idle] = await Promise.all(['heard', 'unheard', 'idle'].map((name) => Ractor.with({ name }).serve(Counter)));
    const pending = heard.never().catch((error) => console.log(error.name));
    await heard.fail();
    await pending;
    await unheard.fail();
    await (await Ractor.with({ dedicated: true }).serve(Counter)).crash().catch((error) => console.log(error.name));
    await idle.never().catch((error) => console.log(error.name, /a call to never\\(\\) in Ractor #\\d+ "idle"/.test(error.message)));`,
    { env: { RUBY_MAX_CPU: '1' } },
  );
  expect([stdout, code]).toEqual(['RemoteError\nWorkerLostError\nDeadlockError true\n', 0]);
  expect(stderr).toMatch(/"unheard" failed.*from a timer/s);
  expect(stderr).not.toMatch(/"heard"|WorkerLostError/);
});

test("neither the user's Comlink nor a mocked Math.random affects a call", async () => {
  const result = await runForJson(
    `${COUNTER}
    import theirs from 'comlink';
    theirs.transferHandlers.set('greedy', { canHandle: () => true, serialize() { throw new Error('asked'); } });
    Math.random = () => 0.5;
    const counter = await Ractor.serve(Counter);
    const sums = await Promise.all([counter.add(1), counter.add(2)]);
    console.log(JSON.stringify([sums, [...theirs.transferHandlers.keys()]]));`,
    { env: { RUBY_MN_THREADS: '1', RUBY_MAX_CPU: '1' } },
  );
  expect(result).toEqual([
    [1, 3],
    ['proxy', 'throw', 'greedy'],
  ]);
});

test.each(['0', '1'])(
  'with RUBY_MN_THREADS=%s dropped callbacks and objects are freed, held ones not',
  async (mode) => {
    const result = await runForJson(
      `${COUNTER}
    const collect = async () => { globalThis.gc(); await new Promise(setImmediate); };
    async function collectUntil(condition) {
      for (let tries = 0; tries < 50 && !condition(); tries++) await Promise.all([collect(), Ractor.spawn(collect).join()]);
      return condition();
    }
    let released = 0;
    const registry = new FinalizationRegistry(() => released++);
    const held = await Ractor.serve(Counter);
    async function useOnce(i) {
      const fn = () => i;
      registry.register(fn);
      await held.ask(callback(fn));
      await (await Ractor.serve(Counter)).add(1);
    }
    for (let i = 0; i < 10; i++) await useOnce(i);

    class Ticker {
      constructor(port) { Thread.spawn(function* () { port.send(yield* Ractor.receive()); }); }
    }
    const port = new Port();
    const ticker = await (async () => Ractor.of(await Ractor.serve(Ticker, port)))();
    const isFreed = await collectUntil(() => released === 10 && Ractor.count === 3);
    ticker.send('its thread went on');
    console.log(JSON.stringify([isFreed, await held.add(1), await port.receive()]));`,
      { flags: ['--expose-gc'], env: { RUBY_MN_THREADS: mode, RUBY_MAX_CPU: '1' } },
    );
    expect(result).toEqual([true, 1, 'its thread went on']);
  },
);
