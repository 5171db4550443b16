import { Cancelled, Port, Queue, Ractor, run, sleep, Thread } from 'manycore';
import { addThreadHook } from 'manycore/inspect';
import { expect, test } from 'vitest';
import { useRuntime } from '../support/workers.js';
import { errorOf, parked } from './support.js';

useRuntime();

test("the innermost mask decides in a killed thread's cleanup, so a raise can arrive there", async () => {
  const seen = [];
  const thread = Thread.spawn(function* () {
    try {
      yield* sleep();
    } finally {
      yield* Thread.handleInterrupt(Object, 'never', function* () {
        try {
          seen.push('cleaning');
          yield* Thread.handleInterrupt(RangeError, 'immediate', sleep());
        } catch (error) {
          seen.push(error.message);
        }
      });
    }
  });
  await parked(thread);
  thread.kill();
  await expect.poll(() => seen).toEqual(['cleaning']);
  thread.raise(new RangeError('hurry'));
  await thread.join();
  expect([seen, thread.status]).toEqual([['cleaning', 'hurry'], 'killed']);
});

test.each([
  ['raise', (thread) => thread.raise(new RangeError('held')), RangeError],
  ['kill', (thread) => thread.kill(), Cancelled],
])("a %s that a mask held takes the place of the block's error", async (_, interrupt, Class) => {
  const gate = new Queue();
  let caught;
  const thread = Thread.spawn(function* () {
    try {
      yield* Thread.handleInterrupt(Object, 'never', function* () {
        yield* gate.pop();
        throw new Error('own');
      });
    } catch (error) {
      caught = error;
    }
  });
  await parked(thread);
  interrupt(thread);
  gate.push(0);
  await thread.join();
  expect(caught).toBeInstanceOf(Class);
});

test("a port that is made during a Ractor's cleanup works there, and closes with the Ractor", async () => {
  const out = new Port();
  const ractor = Ractor.spawn(function* (out) {
    Thread.spawn(function* () {
      try {
        yield* sleep();
      } finally {
        const port = new Port();
        port.send('open');
        out.send([port, port.tryReceive()]);
      }
    });
    yield* Thread.pass();
  }, out);
  await ractor.join();
  const [port, echo] = await out.receive();
  expect([echo, port.closed]).toEqual(['open', true]);
  expect(() => port.send(1)).toThrow(expect.objectContaining({ code: 'ERR_CLOSED' }));
});

test('a plain body that returns a wait gives the events of a generator that waits', async () => {
  const eventsOf = async (body) => {
    const events = [];
    const types = ['started', 'ready', 'resumed', 'suspended', 'exited'];
    const remove = addThreadHook(types, ({ type, thread }) => thread.name === 'watched' && events.push(type));
    await run(body, { name: 'watched' }).catch(() => {});
    remove();
    return events;
  };
  const expected = await eventsOf(function* () {
    yield* sleep(5);
  });
  expect(expected.filter((type) => type === 'resumed')).toHaveLength(2);
  expect(await eventsOf(() => sleep(5))).toEqual(expected);
});

test('a port that monitors twice is told twice, and one unmonitor removes it', async () => {
  const ractor = Ractor.spawn(() => Ractor.receive());
  const [twice, removed] = [new Port(), new Port()];
  for (const port of [twice, removed, twice, removed]) ractor.monitor(port);
  ractor.unmonitor(removed).kill();
  await errorOf(ractor.value());
  expect([twice, twice, twice, removed].map((port) => port.tryReceive()?.[1])).toEqual([
    'aborted',
    'aborted',
    undefined,
    undefined,
  ]);
});
