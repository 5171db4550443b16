import { scheduler } from '#runtime/core/state';
import { timers } from '#runtime/core/timers';
import { Thread } from 'manycore';
import { setImmediate as nextTurn, setTimeout as delay } from 'node:timers/promises';

export { errorOf } from '../support/common.js';

/** Turns the event loop until `condition` holds. */
export async function until(condition: () => boolean): Promise<void> {
  const deadline = performance.now() + 40_000;
  for (let turns = 0; !condition(); turns++) {
    if (performance.now() > deadline) throw new Error(`never became true: ${condition}`);
    // What takes longer is up to another thread, which needs the CPU.
    await (turns < 20 ? nextTurn() : delay(1));
  }
}

/** Resolves once every one of the threads is waiting. */
export async function parked(...threads: Thread[]): Promise<void> {
  await nextTurn();
  await until(() => threads.every((thread) => thread.status === 'waiting'));
}

/** What a finished wait must not leave behind. */
export const leftovers = () => ({ timers: timers.size, holds: scheduler.holds, threads: Thread.list().length });
