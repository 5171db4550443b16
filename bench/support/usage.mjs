// What this process uses, all of its threads included.
import { setTimeout as delay } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** Collects the calling thread's garbage, then reads `process.memoryUsage()`. Only its `rss` covers other threads. */
export function settledMemory() {
  setFlagsFromString('--expose-gc');
  const collect = runInNewContext('gc');
  collect();
  collect();
  return process.memoryUsage();
}

/** The CPU time used so far, in milliseconds. */
export function cpuTime() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

/** The percentage of one core used over the next `ms`. */
export async function cpuPercent(ms) {
  const cpuBefore = cpuTime();
  const start = performance.now();
  await delay(ms);
  return (100 * (cpuTime() - cpuBefore)) / (performance.now() - start);
}
