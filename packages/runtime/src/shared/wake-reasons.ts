// How this OS thread hears why others wake it: a node through its doorbell, a native thread on the word itself.
import { retryGvl } from '../core/gvl.js';
import { inEmptyContext } from '../core/context.js';
import { WakeReason } from '../core/wake.js';
import { addPoller } from '../links/polling.js';
import { LISTENING, WAKE_REASONS, words } from '../memory/blocking-region.js';
import { isNativeThread } from '../memory/nodes.js';
import { selfBase } from '../memory/os-threads.js';
import { postTriggeredJobs } from './job-table.js';
import { collectWakeUps, recheckWaiters } from './parking-queue.js';

let isListening = false;

export function handleWakeReasons(): void {
  const reasons = Atomics.exchange(words, selfBase + WAKE_REASONS, 0);
  if (reasons & WakeReason.Woken) collectWakeUps();
  if (reasons & WakeReason.Death) recheckWaiters();
  // The dead OS thread may have been about to tell of these.
  if (reasons & (WakeReason.Gvl | WakeReason.Death)) retryGvl();
  if (reasons & (WakeReason.Jobs | WakeReason.Death)) postTriggeredJobs();
}

async function listenForEver(): Promise<never> {
  for (;;) {
    await Atomics.waitAsync(words, selfBase + WAKE_REASONS, 0).value;
    handleWakeReasons();
  }
}

/** Call it before anything that another OS thread may have to answer. It does not keep the process alive. */
export function listen(): void {
  if (isListening) return;
  isListening = true;
  Atomics.store(words, selfBase + LISTENING, 1);
  if (isNativeThread) return void inEmptyContext(listenForEver, undefined);
  addPoller({ hasWork: () => Atomics.load(words, selfBase + WAKE_REASONS) !== 0, poll: handleWakeReasons });
}
