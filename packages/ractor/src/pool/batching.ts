// While a pool keeps every core busy, its caller can only run in a worker's place. Spinning then takes a core from the
// work, and so does each wake-up. A runner with a steady backlog therefore wakes its caller once for several answers,
// and neither spins. Calls of a few microseconds are left alone: there the caller is the slower side, and never sleeps.
//
// Invariant: an answer stays unannounced only while its runner has gone on to another call. That call was unstarted after
// the answer was sent, so the pool's review is due, and wakes the caller even if the call turns out to be long.
import { settings } from '#runtime:basics';
import { MAIN_NODE } from '#runtime:memory';
import { ringDoorbell, spinning } from '#runtime:scheduler';
import { IS_BATCHING } from './tickets.js';

const TINY_CALL_MS = 0.015;
/** The first answer that comes this long after the last wake-up is announced. */
const BATCH_MS = 1;
/** Batching takes a score of STEADY. A call adds one if it has another behind it and is not tiny, or else takes one off. */
const STEADY = 4;
const HIGHEST_SCORE = 16;
const SLEEPS_WITHOUT_SPIN = 4;

export function skipSpins(): void {
  if (!spinning.isWorthwhile) return;
  spinning.isWorthwhile = false;
  spinning.sleepsToSkip = SLEEPS_WITHOUT_SPIN;
}

/** Only a pool on the main thread, since a doorbell also keeps a worker alive, and only one that has a review. */
export const mayBatch = (poolNode: number, workers: number): boolean =>
  poolNode === MAIN_NODE && workers > 1 && workers >= settings.cpus;

export class Batching {
  score = 0;
  private rungAt = 0.5;

  constructor(private readonly words: Int32Array) {}

  /** For a call that has been answered. Says whether the next answer is to be sent without a wake-up. */
  callEnded(startedAt: number, time: number, isPlain: boolean, goesOn: boolean): boolean {
    const wasOn = this.score >= STEADY;
    const step = goesOn && time - startedAt >= TINY_CALL_MS ? 1 : -1;
    this.score = isPlain ? Math.max(0, Math.min(this.score + step, HIGHEST_SCORE)) : 0;
    const isOn = this.score >= STEADY;
    if (isOn !== wasOn) this.words[IS_BATCHING] = isOn ? 1 : 0;
    if (wasOn && isOn && goesOn && time - this.rungAt < BATCH_MS) return true;
    if (wasOn) ringDoorbell(MAIN_NODE);
    if (isOn && !goesOn) skipSpins();
    this.rungAt = time;
    return isOn;
  }
}
