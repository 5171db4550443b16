// tryReceive() handles whatever has come for its node, on the stack of the thread that calls it.
import { Port, Ractor, shield, sleep, Thread } from 'manycore';
import { expect, test } from 'vitest';
import { useRuntime } from '../support/workers.js';

useRuntime();

test('a kill that a thread takes in by polling is no self-kill, and waits for its mask', async () => {
  const replies = new Port();
  const ractor = Ractor.spawn(function* (replies) {
    const inbox = new Port();
    const { signal } = Thread.current;
    const poller = Thread.with({ signal }).spawn(function* () {
      yield* Thread.handleInterrupt(Object, 'never', function* () {
        replies.send('polling');
        while (!signal.aborted) inbox.tryReceive();
        yield* sleep(1);
        replies.send('finished');
      });
    });
    try {
      yield* poller.join();
    } finally {
      yield* shield(poller.join());
      replies.send('ended');
    }
  }, replies);
  expect(await replies.receive()).toBe('polling');
  ractor.kill();
  expect(await replies.receive()).toBe('finished');
  await ractor.join();
});
