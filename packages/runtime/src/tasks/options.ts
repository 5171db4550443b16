import { checkSignal, invalidType, show } from '../arguments.js';
import type { GreenThread } from '../core/green-thread.js';

export interface ThreadOptions {
  name?: string;
  /** From -3 to 3: the thread's time slice is the base slice times 2 to this power. */
  priority?: number;
  /** Aborting it kills the thread. */
  signal?: AbortSignal;
  /** A daemon does not keep the process alive. */
  daemon?: boolean;
}

export function checkName(call: string, name: unknown): void {
  if (name !== undefined && typeof name !== 'string')
    throw invalidType(`the name in ${call} must be a string, not ${show(name)}`);
}

const abortListeners = new WeakMap<AbortSignal, Set<() => void>>();

function callAbortListeners(this: AbortSignal): void {
  for (const listener of abortListeners.get(this) ?? []) listener();
}

/** Listens to a signal that any number of threads may share, with one real listener. The result stops listening. */
export function onAbort(signal: AbortSignal, listener: () => void): () => void {
  const listeners = abortListeners.get(signal) ?? new Set();
  if (listeners.size === 0) {
    abortListeners.set(signal, listeners);
    signal.addEventListener('abort', callAbortListeners);
  }
  listeners.add(listener);
  return () => {
    if (listeners.delete(listener) && listeners.size === 0) signal.removeEventListener('abort', callAbortListeners);
  };
}

/** Sets up a thread that has not begun. */
export function applyOptions(
  call: string,
  thread: GreenThread,
  { name, priority, signal, daemon }: ThreadOptions,
): void {
  checkName(call, name);
  checkSignal(call, signal);
  thread.name = name;
  if (priority !== undefined) thread.priority = priority;
  if (daemon) thread.daemon = true;
  if (signal?.aborted) thread.kill();
  else if (signal) thread.watch({ handlesFailure: false, threadEnded: onAbort(signal, () => thread.kill()) });
}
