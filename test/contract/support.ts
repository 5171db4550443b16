import { cpu, timers } from '#runtime';
import { Thread } from 'manycore';
import { setImmediate as nextTurn } from 'node:timers/promises';

/** Turns the event loop until `condition` holds. */
export async function until(condition: () => boolean): Promise<void> {
  const deadline = performance.now() + 20_000;
  while (!condition()) {
    if (performance.now() > deadline) throw new Error(`never became true: ${condition}`);
    await nextTurn();
  }
}

/** Resolves once every one of the threads is waiting. */
export async function parked(...threads: Thread[]): Promise<void> {
  await nextTurn();
  await until(() => threads.every((thread) => thread.status === 'waiting'));
}

/** What a finished wait must not leave behind. */
export const leftovers = () => ({ timers: timers.size, holds: cpu.holds, threads: Thread.list().length });

/** What `promise` rejects with. */
export function errorOf(promise: PromiseLike<unknown>): Promise<unknown> {
  return Promise.resolve(promise).then(
    (value) => Promise.reject(new Error(`expected a failure, but got ${String(value)}`)),
    (error) => error,
  );
}
