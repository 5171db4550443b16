// Short Ractors and pool calls, which get stolen, killed, timed out and stranded on dying workers.
import assert from 'node:assert/strict';
import { entry, KilledError, Ractor, sleep, timeout, TimeoutError, WorkerLostError, ClosedError } from 'manycore';

export function* collect(count, spinMs) {
  for (const end = performance.now() + spinMs; performance.now() < end;);
  const messages = [];
  while (messages.length < count) messages.push(yield* Ractor.receive());
  return messages;
}

export function* double(n, runs, pause) {
  assert.equal(Atomics.add(runs, n, 1), 0, 'a pool call ran twice');
  if (pause) yield* sleep(1);
  return 2 * n;
}

export function excuse(error, ...Classes) {
  if (!Classes.some((Class) => error instanceof Class)) throw error;
}

export async function spawnBriefly(count, random) {
  const one = async () => {
    const mail = Array.from({ length: random(5) }, (_, n) => n);
    const ractor = Ractor.spawn(entry(import.meta.url, 'collect'), mail.length, random(40) === 0 ? 3 : 0);
    const isKilled = random(10) === 0;
    try {
      for (const n of mail) {
        if (random(4) === 0) await sleep(0);
        ractor.send(n);
      }
    } catch (error) {
      excuse(error, ClosedError);
    }
    if (isKilled) ractor.kill();
    try {
      assert.deepEqual(await ractor.value(), mail);
    } catch (error) {
      excuse(error, WorkerLostError, ...(isKilled ? [KilledError] : []));
    }
  };
  await Promise.all(Array.from({ length: count }, one));
}

export async function callPool(pool, count, random) {
  const runs = new Int32Array(new SharedArrayBuffer(4 * count));
  const one = async (_, n) => {
    const call = pool.run(n, runs, random(50) === 0);
    try {
      assert.equal(await (random(8) === 0 ? timeout(0.1 + random(3), call) : call), 2 * n);
    } catch (error) {
      excuse(error, TimeoutError, WorkerLostError);
    }
  };
  await Promise.all(Array.from({ length: count }, one));
}
