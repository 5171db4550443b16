// Ractors that exchange numbered messages, and check each one that they get.
import assert from 'node:assert/strict';
import {
  ClosedError,
  makeShareable,
  move,
  Port,
  Ractor,
  select,
  SharedMutex,
  Thread,
  timeout,
  TimeoutError,
} from 'manycore';
import { randomBelow } from './random.mjs';

const SHARED = makeShareable({ table: [1, 2, 3] });
const END = -1;

/** Mostly nothing; now and then something that takes another route, with the message's number in it. */
function cargoFor(n, random) {
  switch (random(400)) {
    case 0:
      return { moved: move(new Int32Array(1 + random(20_000)).fill(n)) };
    case 1:
      return { text: String(n).padEnd(random(150_000)) };
    case 2:
      return { port: new Port(), sender: Ractor.current };
    case 3:
      return { memory: new Int32Array(new SharedArrayBuffer(4)).fill(n) };
    case 4:
      return { shared: SHARED };
    default:
      return null;
  }
}

function checkCargo({ moved, text, port, memory, shared }, n) {
  if (moved) assert.equal(moved.at(-1), n);
  if (text) assert.equal(Number(text), n);
  if (port) assert(port instanceof Port);
  if (memory) assert.equal(memory[0], n);
  if (shared) assert.deepEqual(shared, SHARED);
}

const ignoring = (Class) => (error) => {
  if (!(error instanceof Class)) throw error;
};

function* sendAll(me, peers, count, random) {
  const sent = peers.map(() => [0, 0]);
  for (let i = 0; i < count + 2 * peers.length; i++) {
    const isEnd = i >= count;
    const to = isEnd ? (i - count) >> 1 : random(peers.length);
    const lane = isEnd ? (i - count) & 1 : Number(random(16) === 0);
    const n = sent[to][lane];
    const message = [me, isEnd ? END : n, isEnd ? n : cargoFor(n, random)];
    try {
      if (lane === 0) peers[to].ractor.send(message);
      else
        yield* !isEnd && random(8) === 0
          ? timeout(0.05, peers[to].bounded.put(message))
          : peers[to].bounded.put(message);
      sent[to][lane]++;
    } catch (error) {
      // A cancelled put sends nothing, so its number is used again.
      if (!(error instanceof TimeoutError)) ignoring(ClosedError)(error);
    }
    if (random(256) === 0) yield* Thread.pass();
  }
}

/** Receives until every peer has sent its ends or is gone. Its reading threads are killed and timed out as they go. */
function* receiveAll(peers, bounded, random) {
  const gone = new Port();
  const sources = [Ractor.current.defaultPort, bounded, gone];
  const expected = peers.map(() => [0, 0]);
  const endsDue = peers.map(() => 2);
  let received = 0;
  for (const { ractor } of peers) ractor.monitor(gone);

  function take([source, message]) {
    if (source === gone) {
      if (message[1] === 'aborted') endsDue[peers.findIndex(({ ractor }) => ractor === message[0])] = 0;
      return;
    }
    const [from, n, cargo] = message;
    const lane = sources.indexOf(source);
    // Even from a sender that dies, what arrives is an unbroken start of what it sent.
    assert.equal(n === END ? cargo : n, expected[from][lane]++, `from talker ${from} on port ${lane}`);
    if (n === END) endsDue[from]--;
    else if (cargo !== null) checkCargo(cargo, n);
    received++;
  }

  const isDue = () => endsDue.some((ends) => ends > 0);
  function* read() {
    while (isDue()) {
      try {
        take(yield* random(64) === 0 ? timeout(0.01, select(sources)) : select(sources));
      } catch (error) {
        ignoring(TimeoutError)(error);
      }
    }
  }
  while (isDue()) {
    const reader = Thread.spawn(read);
    try {
      yield* timeout(0.1 + random(4), reader.join());
    } catch (error) {
      ignoring(TimeoutError)(error);
    }
    reader.kill();
    yield* reader.join();
  }
  return received;
}

/** The lock must exclude, and outlive the deaths of its holders. */
function* takeTurnsUnder(mutex, inside, me) {
  assert(mutex instanceof SharedMutex);
  for (let i = 0; i < 20; i++) {
    yield* mutex.synchronize(function* () {
      inside[0] = me;
      yield* Thread.pass();
      assert.equal(inside[0], me, 'two holders of a SharedMutex');
    });
  }
}

export default function* talker({ me, seed, count, roster, mutex, inside }) {
  const random = randomBelow(seed);
  const bounded = new Port({ capacity: 1 + random(64) });
  const introduction = new Port();
  roster.send({ me, bounded, introduction });
  const peers = yield* introduction.receive();
  const threads = [Thread.spawn(sendAll, me, peers, count, random), Thread.spawn(takeTurnsUnder, mutex, inside, me)];
  for (const thread of threads) thread.abortOnException = true;
  const received = yield* receiveAll(peers, bounded, random);
  for (const thread of threads) yield* thread.join();
  return received;
}
