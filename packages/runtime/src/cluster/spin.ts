import { now } from '../scheduler/clock.js';
import { cpu } from '../scheduler/cpu.js';
import { settings } from '../settings/index.js';

/** Longer than a sleeping peer takes to answer, or two nodes that both sleep would never get back to spinning. */
const SPIN_MS = 0.1;
const LOOKS_PER_CLOCK_READING = 16;
const MOST_SKIPPED = 128;

const history = { toSkip: 0, penalty: 0 };

/** Spins until `hasWork`, briefly. Each spin in vain doubles the number that are skipped before the next. */
export function spinUntil(hasWork: () => boolean): boolean {
  if (settings.cpus < 2) return false;
  if (history.toSkip > 0) {
    history.toSkip--;
    return false;
  }
  const deadline = cpu.now + SPIN_MS;
  do {
    for (let i = 0; i < LOOKS_PER_CLOCK_READING; i++) {
      if (!hasWork()) continue;
      // Slowly: two threads on one core take turns to find the answer there at once, and to spin in vain.
      if (history.penalty > 0) history.penalty--;
      return true;
    }
  } while ((cpu.now = now()) < deadline);
  history.toSkip = history.penalty;
  history.penalty = Math.min(2 * history.penalty + 2, MOST_SKIPPED);
  return false;
}
