import {
  all,
  Cancelled,
  ConditionVariable,
  Monitor,
  Mutex,
  Queue,
  race,
  run,
  type Scope,
  scope,
  select,
  SharedConditionVariable,
  SharedMutex,
  shield,
  SizedQueue,
  sleep,
  Thread,
  timeout,
  wait,
} from 'manycore';
import { expect, test } from 'vitest';
import { AN_HOUR, errorOf } from '../support/common.js';
import { runProgram } from '../support/program.js';
import { advises } from './follow.js';

function* nap() {
  yield* sleep(1);
  return 'rested';
}

test('a generator that waits is run by a thread', async () => {
  await advises('start the generator with run() or Thread.spawn()', () => nap().next());
  expect([await run(nap), await Thread.spawn(nap).value()]).toEqual(['rested', 'rested']);
  await advises('call it with yield*', () =>
    run(function* () {
      return yield* wait(Promise.resolve([...nap()]));
    }),
  );
  expect(
    await run(function* () {
      return yield* nap();
    }),
  ).toBe('rested');
});

test('a bare yield becomes yield*', async () => {
  const yielding = (value: () => unknown) => () =>
    run(function* () {
      yield value() as never;
    });
  await advises('write yield* instead', yielding(nap));
  await advises(
    'write yield* wait(promise)',
    yielding(() => Promise.resolve()),
  );
  await advises(
    'yield* Thread.pass()',
    yielding(() => undefined),
  );
  const mended = run(function* () {
    yield* Thread.pass();
    return [yield* nap(), yield* wait(Promise.resolve(1))];
  });
  expect(await mended).toEqual(['rested', 1]);
});

test('a body and work are given in the right form', async () => {
  await advises('pass the function itself', () => Thread.spawn(nap() as never));
  await advises('function* with yield*, or async with await', () => Thread.spawn(async function* () {}));
  const threads = [Thread.spawn(nap), Thread.spawn(async () => await run(nap))];
  await advises('pass its value()', () => all(threads as never));
  await advises('reads it with for await', () => timeout(1, (async function* () {})() as never));
  expect(await all(threads.map((thread) => thread.value()))).toEqual(['rested', 'rested']);
});

test('a cancelled wait is made again', async () => {
  const queue = new Queue();
  const pop = queue.pop();
  await errorOf(timeout(1, pop));
  await advises('make the call again', () => pop);
  expect(await queue.push(1).pop()).toBe(1);
});

test.each([
  ['queue.push(1); queue.push(2);', 0, 1],
  ['await queue.push(1);', 0, 0],
  ['await shield(() => queue.push(1));', 1, 0],
  ['const push = queue.push(1); await shield(sleep(5)); await shield(push);', 1, 0],
])('cleanup that does %s makes %i calls, and gets %i warnings', async (cleanup, calls, warnings) => {
  const { stdout, stderr } = await runProgram(`import { shield, SizedQueue, sleep, timeout } from 'manycore';
    const queue = new SizedQueue(2);
    await timeout(1, async () => { try { await sleep(); } finally { ${cleanup} } }).catch(() => {});
    process.stdout.write(String(queue.size));`);
  expect([Number(stdout), stderr.split('await shield(() => call())').length - 1]).toEqual([calls, warnings]);
});

test('cleanup that waits goes inside shield()', async () => {
  const steps: unknown[] = [];
  function* careful() {
    try {
      yield* sleep(AN_HOUR);
    } catch (error) {
      steps.push(error instanceof Cancelled, yield* shield(nap));
      throw error;
    }
  }
  await errorOf(timeout(1, careful));
  expect(steps).toEqual([true, 'rested']);
});

test('after its scope, a thread is spawned by Thread', async () => {
  const ended: Scope = await scope((inner) => inner);
  await advises('use Thread.spawn()', () => ended.spawn(nap));
  expect(await Thread.spawn(nap).value()).toBe('rested');
});

test('select takes sources, and race takes calls', async () => {
  const queue = new Queue([1, 2]);
  await advises('the source itself, not a call on it: or use race()', () => select({ item: queue.pop() as never }));
  expect([await select({ item: queue }), await race([queue.pop()])]).toEqual([['item', 1], 2]);
});

test('a limit is given to a SizedQueue', async () => {
  await advises('use SizedQueue', () => new Queue(1 as never));
  const queue = new SizedQueue(1);
  expect([queue.tryPush(1), queue.tryPush(2)]).toEqual([true, false]);
});

test.each([
  [Mutex, ConditionVariable],
  [SharedMutex, SharedConditionVariable],
])('a %o is locked first, and left to synchronize()', async (Lock, Condition) => {
  const [lock, condition] = [new Lock(), new Condition()];
  await advises('lock it first', () => lock.unlock());
  await advises('lock it first', () => condition.wait(lock));
  await advises('leave that to synchronize()', () => lock.synchronize(() => lock.unlock()));
  await lock.lock();
  Thread.spawn(() => lock.synchronize(() => condition.signal()));
  await condition.wait(lock);
  lock.unlock();
  expect(lock.locked).toBe(false);
});

test('a Monitor is entered twice, and its condition takes no argument', async () => {
  const twice = (lock: Mutex) => lock.synchronize(() => lock.synchronize(() => 'in'));
  await advises('use a Monitor', () => twice(new Mutex()));
  const monitor = new Monitor();
  const condition = monitor.newCondition();
  await advises('without an argument', () => condition.wait(new Mutex()));
  const waited = monitor.synchronize(async () => {
    Thread.spawn(() => monitor.synchronize(() => condition.signal()));
    await condition.wait();
    return twice(monitor);
  });
  expect(await waited).toBe('in');
});
