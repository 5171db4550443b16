// Imported by calls that may be cancelled meanwhile. Its top-level waits and its thread belong to the worker.
import { Queue, sleep, Thread } from 'manycore';

await sleep(3);
const requests = new Queue();
Thread.with({ daemon: true }).spawn(function* () {
  for (;;) (yield* requests.pop())();
});
await new Promise((done) => setTimeout(done, 1));

export const double = (n) => new Promise((done) => requests.push(() => done(2 * n)));
