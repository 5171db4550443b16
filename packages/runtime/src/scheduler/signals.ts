// How a kill or timeout looks to code that knows only AbortSignal.
import { KilledError, TimeoutError } from '../errors.js';
import type { Cancellation } from './interrupts.js';

/** Aborts with an Error, which is what Node's APIs expect. Without a cancellation, the work has simply ended. */
export function abortFor(controller: AbortController, cancellation: Cancellation | null): void {
  if (controller.signal.aborted) return;
  if (cancellation === null) return controller.abort();
  const { reason, message } = cancellation.reason;
  controller.abort(reason === 'timeout' ? new TimeoutError(message) : new KilledError(message));
}

export function isCausedBy(signal: AbortSignal, error: unknown): boolean {
  return signal.aborted && (error === signal.reason || (error as Error | null)?.name === 'AbortError');
}
