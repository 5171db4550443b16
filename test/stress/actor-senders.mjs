// The callers of actors. A crash that comes after its actor has stopped is a stray error, which would fail the Ractors of
// the actor's own module, so they have this one.
import assert from 'node:assert/strict';
import { setTimeout as delay } from 'node:timers/promises';
import { KilledError, RemoteError, timeout, TimeoutError, WorkerLostError } from 'manycore';
import { CRASH, KEYS, MOST_CALLS, placeOf } from './actor-bodies.mjs';
import { randomBelow } from './random.mjs';

export const isLoss = (error) =>
  error instanceof KilledError ||
  error instanceof WorkerLostError ||
  (error instanceof RemoteError && error.cause?.message === CRASH);

/** Makes its calls in bursts, with pauses about as long as `idleAfter`. Gives how many were lost, and how many unrun. */
export async function send({ actors, ran, sender, seed }) {
  const random = randomBelow(seed);
  const counts = { calls: 0, lost: 0, unrun: 0 };
  async function call(number) {
    const actor = actors.get(String(random(KEYS)));
    const kind = random(20);
    const isLimited = kind === 0;
    try {
      const result = actor[kind < 2 ? 'sleeping' : kind < 6 ? 'awaiting' : 'plain'](sender, number);
      assert.equal(await (isLimited ? timeout(random(3), result) : result), number);
    } catch (error) {
      if (isLimited && error instanceof TimeoutError) return;
      if (!isLoss(error)) throw new Error(`call ${number} of sender ${sender} failed`, { cause: error });
      counts.lost++;
      if (ran[placeOf(sender, number)] === 0) counts.unrun++;
    }
  }
  while (counts.calls < MOST_CALLS) {
    const length = Math.min(1 + random(random(2) ? 4 : 100), MOST_CALLS - counts.calls);
    await Promise.all(Array.from({ length }, () => call(++counts.calls)));
    if (random(2)) await delay(random(5));
  }
  return counts;
}
