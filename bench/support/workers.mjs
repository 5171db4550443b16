import { availableParallelism } from 'node:os';
import { config, configure, entry, Ractor } from 'manycore';

export const CORES = availableParallelism();

export const TASKS = new URL('tasks.mjs', import.meta.url);

/** Runs a body once on each worker, and gives the results. */
export function onEveryWorker(body, ...args) {
  const { maxCpu } = config();
  const spawn = (_, worker) => Ractor.with({ worker }).spawn(body, ...args);
  return Promise.all(Array.from({ length: maxCpu }, spawn).map((ractor) => ractor.value()));
}

/** Sets the number of workers and starts them all, where manycore would start them on demand. */
export async function startWorkers(count) {
  // Dozens of workers that start at once on a few cores hold each other up, and would be reported as stuck.
  configure(count > 4 * CORES ? { maxCpu: count, stuckAfter: 60_000 } : { maxCpu: count });
  await onEveryWorker(entry(TASKS, 'echo'));
}
