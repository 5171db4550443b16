// One socket after another is closed while threads on other workers read it, and its number is reused at once.
import assert from 'node:assert/strict';
import { ClosedError, entry, move, Port, Ractor, select, Thread, WorkerLostError } from 'manycore';
import { IOError, UNIXSocket } from 'manycore/io';
import { excuse } from './brief-work.mjs';

function* readUntilClosed(socket, tag, done) {
  try {
    for (let bytes; (bytes = yield* socket.readPartial(16)) !== null;) {
      assert(
        bytes.every((byte) => byte === tag),
        "read another socket's bytes",
      );
    }
  } catch (error) {
    excuse(error, IOError);
  }
  done.send(null);
}

export function* reader(done) {
  for (let job; (job = yield* Ractor.receive()) !== null;) {
    Thread.spawn(readUntilClosed, job.socket, job.tag, done).abortOnException = true;
    if (job.closes) yield* job.socket.close();
  }
}

/** Returns how many races were run, which is fewer than `count` if a reader's worker died. */
export function* raceCloses(count, random) {
  const done = new Port();
  const readers = [0, 1].map(() => Ractor.spawn(entry(import.meta.url, 'reader'), done));
  const open = new Set();
  let races = 0;

  function* race(tag) {
    const [near, far] = UNIXSocket.pair();
    open.add(near).add(far);
    if (random(2)) yield* far.write(Uint8Array.of(tag));
    readers[0].send({ socket: near, tag, closes: random(4) === 0 });
    const isMoved = random(4) === 0;
    readers[1].send({ socket: isMoved ? move(near) : near, tag, closes: isMoved || random(4) === 0 });
    if (isMoved) open.delete(near);
    else if (random(2)) yield* Thread.pass();
    if (!isMoved) yield* near.close();
    yield* far.close();
    open.delete(near);
    open.delete(far);
  }

  try {
    while (races < count) {
      const batch = Math.min(16, count - races);
      for (let i = 0; i < batch; i++) yield* race((races + i) & 255);
      for (let i = 0; i < 2 * batch; i++) yield* select([done, ...readers]);
      races += batch;
    }
  } catch (error) {
    excuse(error, WorkerLostError, ClosedError);
  }
  for (const socket of open) yield* socket.close();
  for (const ractor of readers) ractor.kill();
  for (const ractor of readers) {
    try {
      yield* ractor.join();
    } catch (error) {
      excuse(error, WorkerLostError);
    }
  }
  return races;
}
