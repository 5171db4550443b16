// A loop that awaits only settled promises never lets the event loop turn, so no kill or timeout would reach it. Its checks
// therefore look for its own. They take in nothing else, since the node is still held.
import { now } from '../clock.js';
import { scheduler } from '../core/state.js';
import type { Task } from '../core/task.js';

/** How long the scheduler may go without running before loops look. */
const UNATTENDED_MS = 2;
/** What they find is left this long, so that work which is about to end, or to give an item, is not cut short. */
const GRACE_MS = 50;
/** How long any loop's strip of turns should take: far below a slice, and far above a reading of the clock. */
export const STRIP_MS = 0.05;
export const GROWTH = 4;
/** A prime, so that loops which take turns each get to end a strip. */
const LONGEST_STRIP = 61;
/** A look may read a whole ring, so the pause after it is this many times as long, up to a limit. */
const PAUSE_PER_LOOK = 20;
const LONGEST_PAUSE_MS = 20;

const strip = { length: 1, turnsLeft: 1, start: 0.5 };
/** `since` is the scheduler's last reading of the clock, which tells one hold from the next. */
const hold = { since: 0.5, nextLookAt: 0.5, cancelAt: Infinity };

export function countTurn(task: Task): void {
  if (--strip.turnsLeft > 0) return;
  const time = now();
  strip.turnsLeft = strip.length = time - strip.start < STRIP_MS ? Math.min(GROWTH * strip.length, LONGEST_STRIP) : 1;
  strip.start = time;
  if (time >= scheduler.now + UNATTENDED_MS && time >= hold.nextLookAt) look(task, time);
}

function look(task: Task, time: number): void {
  if (hold.since !== scheduler.now) hold.cancelAt = Infinity;
  hold.since = scheduler.now;
  for (let each: Task | null = task; each !== null; each = each.parent) {
    const cancel = each.dueCancel();
    if (cancel === null) continue;
    hold.cancelAt = Math.min(hold.cancelAt, time + GRACE_MS);
    if (time >= hold.cancelAt) cancel();
  }
  hold.nextLookAt = time + Math.min((now() - time) * PAUSE_PER_LOOK, LONGEST_PAUSE_MS);
}
