import { DeadlockError, entry, type Op, Port, Ractor, sleep } from 'manycore';
import { simulate } from 'manycore/testing';
import { threadId } from 'node:worker_threads';
import { expect, test } from 'vitest';
import { AN_HOUR, errorOf } from '../threads/support.js';

test('Ractors run on this worker, in virtual time, and loading their module takes none', async () => {
  const napper = entry<(ms: number) => Op<number>>(new URL('./fixtures/napper.mjs', import.meta.url));
  const seen = await simulate(function* (simulation) {
    void sleep(2 * AN_HOUR).catch(() => {});
    return [yield* Ractor.spawn(napper, AN_HOUR).value(), simulation.now];
  });
  expect(seen).toEqual([threadId, AN_HOUR]);
});

test('the seed fixes the order of messages from different Ractors', async () => {
  async function arrivals() {
    const port = new Port<string>({ capacity: 1 });
    for (const name of 'abc') {
      Ractor.spawn(
        function* (sender: string, out: Port<string>) {
          for (let i = 0; i < 2; i++) yield* out.put(sender);
        },
        name,
        port,
      );
    }
    let order = '';
    while (order.length < 6) order += await port.receive();
    return order;
  }
  const orders = async () => {
    const all: string[] = [];
    for (let seed = 0; seed < 10; seed++) all.push(await simulate(arrivals, { seed }));
    return all;
  };
  const first = await orders();
  expect(await orders()).toEqual(first);
  expect(new Set(first).size).toBeGreaterThan(3);
});

test('a deadlock between Ractors is reported, and they are ended', async () => {
  let ractor!: Ractor;
  const work = () => (ractor = Ractor.with({ name: 'mute' }).spawn(() => Ractor.receive())).join();
  const error = await errorOf(simulate(work));
  expect(error).toBeInstanceOf(DeadlockError);
  expect((error as Error).message).toMatch(/waits for a message to Ractor #\d+ "mute"/);
  expect(ractor.status).toBe('killed');
});
