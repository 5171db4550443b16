// A fan-out with a timeout for each call, a deadline for the whole, and cleanup that always runs. Arguments: [shards]
import { all, type Op, shield, SizedQueue, sleep, timeout, TimeoutError } from 'manycore';
import { wholeNumber } from './support/arguments.ts';

const shards = Array.from({ length: wholeNumber(0, 'The number of shards', 8, 4) }, (_, shard) => shard);
const connections = new SizedQueue<string>(3);
for (const name of ['a', 'b', 'c']) connections.tryPush(name);

/** Stands in for a server. Every fourth shard never answers. */
function* query(shard: number): Op<number> {
  yield* sleep(shard % 4 === 3 ? Infinity : 2);
  return shard * 10;
}

function* withConnection<T>(work: () => Op<T>): Op<T> {
  const connection = yield* connections.pop();
  try {
    return yield* work();
  } finally {
    // Cleanup that waits needs a shield, since a cancelled thread's other waits throw.
    yield* shield(function* () {
      yield* sleep(1);
      yield* connections.push(connection);
    });
  }
}

function* queryWithin(ms: number, shard: number): Op<number | null> {
  try {
    return yield* timeout(ms, query(shard));
  } catch (error) {
    if (error instanceof TimeoutError) return null;
    throw error;
  }
}

const answers = await all(shards.map((shard) => withConnection(() => queryWithin(500, shard))));
console.log(`Answered: ${shards.filter((shard) => answers[shard] !== null).join(' ')}`);
console.log(`Timed out: ${shards.filter((shard) => answers[shard] === null).join(' ')}`);

try {
  await timeout(100, all(shards.map((shard) => withConnection(() => query(shard)))));
} catch (error) {
  if (!(error instanceof TimeoutError)) throw error;
  console.log(`With one deadline for all: ${error.message}`);
}
console.log(`Connections back in the pool: ${connections.size} of ${connections.max}`);
