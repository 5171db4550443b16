import { now } from '../clock.js';
import { scheduler } from '../core/state.js';
import { BUSY_SINCE, nodeBase, nodeWords, OCCUPANT, SLOTS_USED } from '../memory/nodes.js';
import { settings } from '../settings/values.js';

/** Longer than a sleeping peer takes to answer, or two nodes that both sleep would never get back to spinning. */
const SPIN_MS = 0.1;
/** Long enough for the next message of a stream, and less than it costs its sender to wake a sleeper. */
const SHORT_SPIN_MS = 0.005;
const LOOKS_PER_CLOCK_READING = 16;
const MOST_CUT = 128;

/** After this many spins in a row have found nothing, even the short ones are left out. */
const MOST_MISSES = 4;

const history = { toCut: 0, penalty: 0, misses: 0 };

/** While spinning is not worthwhile, the node counts its sleeps down, and tries again at zero. */
export const spinning = { isWorthwhile: settings.cpus > 1, sleepsToSkip: 0 };

function spinFor(ms: number, hasWork: () => boolean): boolean {
  const deadline = scheduler.now + ms;
  do {
    for (let i = 0; i < LOOKS_PER_CLOCK_READING; i++) if (hasWork()) return true;
  } while ((scheduler.now = now()) < deadline);
  return false;
}

function isEveryCoreBusy(): boolean {
  let busy = 0;
  for (let slot = 0; slot < nodeWords[SLOTS_USED]; slot++) {
    const base = nodeBase(slot);
    if (nodeWords[base + OCCUPANT] > 0 && nodeWords[base + BUSY_SINCE] !== 0 && ++busy >= settings.cpus) return true;
  }
  return false;
}

function spinLonger(hasWork: () => boolean): boolean {
  if (isEveryCoreBusy()) return false;
  if (history.toCut > 0) {
    history.toCut--;
    return false;
  }
  if (spinFor(SPIN_MS, hasWork)) return true;
  history.toCut = history.penalty;
  history.penalty = Math.min(2 * history.penalty + 2, MOST_CUT);
  return false;
}

/** Spins until `hasWork`, briefly. Each full spin in vain doubles the number that are cut short before the next. */
export function spinUntil(hasWork: () => boolean): boolean {
  if (spinFor(SHORT_SPIN_MS, hasWork) || spinLonger(hasWork)) {
    history.misses = 0;
    // Slowly: two threads on one core take turns to find the answer there at once, and to spin in vain.
    if (history.penalty > 0 && history.toCut === 0) history.penalty--;
    return true;
  }
  if (++history.misses >= MOST_MISSES && history.toCut > 0) {
    spinning.isWorthwhile = false;
    spinning.sleepsToSkip = history.toCut;
    history.toCut = 0;
  }
  return false;
}
