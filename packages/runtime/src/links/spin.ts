// How a node waits for a message that is a moment away, before it goes to sleep in libuv.
import { now } from '../clock.js';
import { readClock } from '../core/heartbeat.js';
import { scheduler } from '../core/state.js';
import { BUSY_SINCE, nodeBase, nodeWords, OCCUPANT, SLOTS_USED } from '../memory/nodes.js';
import { settings } from '../settings/values.js';
import { ringWords } from './ring-arena.js';

/**
 * A spin looks at the likeliest word this often, for some 5 µs, and then at everything else and the clock. That is long
 * enough for the next message of a stream, and less than it costs its sender to wake a sleeper.
 */
const LOOKS = 600;
/**
 * How long it goes on after its first looks. The whole is longer than a sleeping peer takes to answer, or two nodes that
 * both sleep would never get back to spinning.
 */
const SPIN_MS = 0.08;
/** While work also comes by other ways, it looks at those much sooner, and for this many spins. */
const WARY_LOOKS = 40;
const WARY_SPINS = 16;
/** What a peer takes to read a byte of records and to write one back, and the most that a spin allows for that. */
const MS_PER_BYTE = 0.000_04;
const MOST_ADDED_MS = 0.3;
const SHORT_SPIN_MS = 0.005;
/**
 * A peer that the system has set aside for a moment makes a few spins fail, and then often shares this node's core. The
 * system parts the two only if both stay runnable for some milliseconds. So each spin that works earns one more miss.
 */
const FORGIVEN_MISSES = 3;
const MOST_EARNED = 12;
const MOST_CUT = 128;
/** After this many spins in a row have found nothing, even the short ones are left out. */
const MOST_SHORT_MISSES = 4;

/** Each glance that fails doubles the number that are left out before the next, up to this. */
const MOST_GLANCES_SKIPPED = 64;

/** `misses` is below 0 by what has been earned. */
const history = { misses: 0, shortMisses: 0, toCut: 0, warySpins: 0 };
const glances = { toSkip: 0, skippedAfterMiss: 0 };

export const enum Found {
  Nothing,
  AtWord,
  Elsewhere,
}

export const spinning = {
  isWorthwhile: settings.cpus > 1,
  /** While spinning is not worthwhile, the node counts its sleeps down, and tries again at zero. */
  sleepsToSkip: 0,
  /** While this is set, even the shortest spin adds to `spentMs`, so that it can be told from work. */
  isTimed: false,
  spentMs: 0.5,
  /** The size of a long message that has been sent since the last spin. Its answer will take longer. */
  sentBytes: 0,
};

function watch(word: number, looks: number): boolean {
  for (let i = 0; i < looks; i++) if (Atomics.load(ringWords, word) !== 0) return true;
  return false;
}

function isEveryCoreBusy(): boolean {
  // This node may be in a turn, but only waits.
  let busy = scheduler.isBusy ? -1 : 0;
  for (let slot = 0; slot < nodeWords[SLOTS_USED]; slot++) {
    const base = nodeBase(slot);
    if (nodeWords[base + OCCUPANT] > 0 && nodeWords[base + BUSY_SINCE] !== 0 && ++busy >= settings.cpus) return true;
  }
  return false;
}

function noteWait(start: number): number {
  const ms = (scheduler.now = now()) - start;
  spinning.spentMs += ms;
  scheduler.turnStart += ms;
  return ms;
}

/**
 * Spins until `hasWork`, briefly, and looks most often at `likeliest`, a word of the rings. Once full spins keep failing,
 * each doubles the number that are cut short before the next.
 */
export function spinUntil(likeliest: number, hasWork: () => boolean): Found {
  let start = spinning.isTimed ? readClock() : 0;
  const isThere = history.warySpins === 0 && watch(likeliest, history.shortMisses === 0 ? 4 * LOOKS : LOOKS);
  const found = isThere ? Found.AtWord : spinByTheClock(likeliest, hasWork, (start ||= readClock()));
  if (found !== Found.Nothing) noteHit();
  if (start !== 0) noteWait(start);
  return found;
}

/** The first looks of a spin alone. The clock has just been read. */
export function glance(word: number): boolean {
  if (history.warySpins > 0 || (glances.toSkip > 0 && glances.toSkip-- > 0)) return false;
  const isThere = watch(word, 4 * LOOKS);
  if (spinning.isTimed) noteWait(scheduler.now);
  if (isThere) {
    noteHit();
    if (glances.skippedAfterMiss > 0) glances.skippedAfterMiss--;
  } else {
    glances.toSkip = glances.skippedAfterMiss;
    glances.skippedAfterMiss = Math.min(2 * glances.skippedAfterMiss + 2, MOST_GLANCES_SKIPPED);
  }
  return isThere;
}

function spinByTheClock(likeliest: number, hasWork: () => boolean, start: number): Found {
  const looks = history.warySpins > 0 ? WARY_LOOKS : LOOKS;
  const fullLimit = SPIN_MS + Math.min(spinning.sentBytes * MS_PER_BYTE, MOST_ADDED_MS);
  spinning.sentBytes = 0;
  let limit = history.warySpins > 0 ? SHORT_SPIN_MS : 0;
  while (!hasWork()) {
    if (now() - start >= limit) {
      if (limit === fullLimit || history.toCut > 0 || isEveryCoreBusy()) return noteMiss(limit === fullLimit);
      limit = fullLimit;
    }
    if (watch(likeliest, looks)) break;
  }
  const isAtWord = Atomics.load(ringWords, likeliest) !== 0;
  history.warySpins = isAtWord ? Math.max(0, history.warySpins - 1) : WARY_SPINS;
  return isAtWord ? Found.AtWord : Found.Elsewhere;
}

function noteHit(): void {
  history.shortMisses = 0;
  if (history.misses > -MOST_EARNED) history.misses = Math.min(history.misses - 1, 0);
}

function noteMiss(wasFull: boolean): Found {
  if (wasFull && ++history.misses > FORGIVEN_MISSES)
    history.toCut = Math.min(2 ** (history.misses - FORGIVEN_MISSES), MOST_CUT);
  else if (history.toCut > 0) history.toCut--;
  if (++history.shortMisses >= MOST_SHORT_MISSES && history.toCut > 0) {
    spinning.isWorthwhile = false;
    spinning.sleepsToSkip = history.toCut;
    history.toCut = 0;
  }
  return Found.Nothing;
}

/** While `sleepsToSkip` is above 0. */
export function countSleep(): void {
  if (--spinning.sleepsToSkip === 0) spinning.isWorthwhile = true;
}
