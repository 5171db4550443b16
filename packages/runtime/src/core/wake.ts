// Waking another OS thread for something that it will find in shared memory. shared/wake-reasons.ts is the other end.
import { WAKE_REASONS, words } from '../memory/blocking-region.js';
import { baseOf, isLiving } from '../memory/os-threads.js';
import { ringDoorbell } from './doorbell.js';

export const WakeReason = { Woken: 1, Gvl: 2, Jobs: 4, Death: 8 } as const;

export function wakeFor(osThread: number, reason: number): void {
  const at = baseOf(osThread) + WAKE_REASONS;
  Atomics.or(words, at, reason);
  if (osThread < 0) Atomics.notify(words, at);
  else if (isLiving(osThread)) ringDoorbell(osThread - 1);
}
