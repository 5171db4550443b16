// Ractors and native threads take turns by a SharedMutex and a SharedConditionVariable, and the native threads contend
// for the main Ractor's GVL. In every round the tickets of all three wrap around.
import assert from 'node:assert/strict';
import {
  blocking,
  entry,
  Ractor,
  SharedConditionVariable,
  SharedMutex,
  sleep,
  Thread,
  timeout,
  TimeoutError,
  withGvl,
  WorkerLostError,
} from 'manycore';
import { QUEUE } from '#runtime/shared/mutex-protocol';
import { LAST_GVL_TICKET, words as blockingWords } from '#runtime/memory/blocking-region';
import { HEAD, TAIL } from '#runtime/shared/parking-queue';
import { excuse } from './brief-work.mjs';
import { randomBelow } from './random.mjs';

const [NATIVES, PLAYERS, TURNS] = [2, 4, 20];
/** The words that the players share: the turns taken, who holds the GVL, and how many native threads are at it. */
const [TAKEN, IN_GVL, AT_GVL] = [0, 1, 2];

const isPast = (words, index, last) => ((Atomics.load(words, index) - last) | 0) > 0;

export function* play({ mutex, condition, words, seed }, me) {
  const random = randomBelow(seed + me);
  yield* mutex.synchronize(function* () {
    for (let turn = me; turn < TURNS * PLAYERS; turn += PLAYERS) {
      while (words[TAKEN] !== turn) {
        try {
          // Waits that time out leave gaps among the tickets.
          yield* random(8) === 0 ? timeout(0.1, condition.wait(mutex)) : condition.wait(mutex);
        } catch (error) {
          excuse(error, TimeoutError);
        }
      }
      yield* Thread.pass();
      assert.equal(words[TAKEN]++, turn, 'two holders of a SharedMutex');
      condition.broadcast();
    }
  });
}

function holdGvl(words, holder) {
  assert.equal(Atomics.exchange(words, IN_GVL, holder), 0, 'two holders of a GVL');
  Atomics.wait(words, IN_GVL, holder, 0.1);
  Atomics.store(words, IN_GVL, 0);
}

export function contendForGvl(words, last) {
  for (let i = 0; i < TURNS || !isPast(blockingWords, LAST_GVL_TICKET, last + 8); i++) withGvl(() => holdGvl(words, 1));
  Atomics.sub(words, AT_GVL, 1);
}

const here = (name) => entry(import.meta.url, name);

function* wrapGvlTickets(words, last) {
  blockingWords[LAST_GVL_TICKET] = last - 5;
  words[AT_GVL] = NATIVES;
  const calls = Array.from({ length: NATIVES }, () => Thread.spawn(() => blocking(here('contendForGvl'), words, last)));
  for (const call of calls) call.abortOnException = true;
  for (; Atomics.load(words, AT_GVL) > 0; yield* sleep(1)) holdGvl(words, 2);
  for (const call of calls) yield* call.join();
}

function* wrapLockTickets(words, last, seed) {
  const [mutex, condition] = [new SharedMutex(), new SharedConditionVariable()];
  mutex.words[QUEUE + HEAD] = mutex.words[QUEUE + TAIL] = last;
  condition.words[HEAD] = condition.words[TAIL] = last - PLAYERS;
  const game = { mutex, condition, words, seed };
  let isSpoiled = false;
  function* watch(me) {
    const ractor = me < NATIVES ? null : Ractor.spawn(here('play'), game, me);
    try {
      yield* ractor?.join() ?? blocking(here('play'), game, me);
    } catch (error) {
      // The others would wait for its turn for ever.
      excuse(error, WorkerLostError);
      isSpoiled = true;
      for (const player of players) if (player !== Thread.current) player.kill();
    } finally {
      ractor?.kill();
    }
  }
  yield* mutex.lock();
  const players = Array.from({ length: PLAYERS }, (_, me) => Thread.spawn(watch, me));
  for (const player of players) player.abortOnException = true;
  while (!isSpoiled && !isPast(mutex.words, QUEUE + TAIL, last + 1)) yield* sleep(1);
  mutex.unlock();
  for (const player of players) yield* player.join();
  if (isSpoiled) return;
  assert.equal(words[TAKEN], TURNS * PLAYERS);
  assert(isPast(condition.words, TAIL, last), "the condition's tickets did not wrap");
}

/** Even rounds cross from the largest ticket to the smallest, and odd ones from -1 to 0. */
export function* takeTurns(round, random) {
  const words = new Int32Array(new SharedArrayBuffer(12));
  const last = round % 2 === 0 ? 2 ** 31 - 1 : -1;
  yield* wrapGvlTickets(words, last);
  yield* wrapLockTickets(words, last, random(2 ** 30));
}
