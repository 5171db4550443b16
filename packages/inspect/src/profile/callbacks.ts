// Whose code runs between the scheduler's turns. Node resumes async bodies and calls their callbacks by itself, so only
// an async hook can tell. The hook slows every promise: it is on only while a tool is attached and this node has run a
// plain or async body.
import { createHook, triggerAsyncId } from 'node:async_hooks';
import { emptyContext, originTask, scheduler } from '#runtime:scheduler';
import { AMBIENT, type GreenThread } from '#runtime:threads';

export interface CallbackObserver {
  /** From now on the code of this thread runs, which may have ended; with null, nobody's. Must not throw. */
  ownerChanged(thread: GreenThread | null): void;
}

const observers = new Set<CallbackObserver>();
/** The scheduler ticks in this scope, even if a thread's callback has asked for that. */
const TICK_SCOPE = emptyContext.asyncId();

/** The async scopes that are open, outermost first, and the owner outside each. */
const scopes: number[] = [];
const outerOwners: (GreenThread | null)[] = [];
let owner: GreenThread | null = null;
let isHooked = false;
let isMuted = false;

/** For an observer's own work that enters a scope, which must not call the observer again. */
export function unobserved<A, R>(fn: (argument: A) => R, argument: A): R {
  const wasMuted = isMuted;
  isMuted = true;
  try {
    return fn(argument);
  } finally {
    isMuted = wasMuted;
  }
}

function findOwner(): GreenThread | null {
  // Asking may give a call its thread, which enters a scope.
  const task = scheduler.running ?? unobserved(originTask, undefined);
  // The runtime also enters a stand-in for a task, once, to probe how scopes behave.
  const thread: GreenThread | undefined = task?.thread;
  return thread === undefined || thread.state === AMBIENT ? null : thread;
}

function handOver(next: GreenThread | null): void {
  if (next === owner) return;
  owner = next;
  for (const observer of observers) observer.ownerChanged(next);
}

const hook = createHook({
  before(scope) {
    if (isMuted) return;
    // The runtime's own scopes have no trigger. It enters them to run a task, or else only to copy their context.
    const isRuntimes = scheduler.running === null && scopes.length > 0 && triggerAsyncId() === 0;
    scopes.push(scope);
    outerOwners.push(owner);
    if (scope === TICK_SCOPE && scheduler.running === null) handOver(null);
    else if (!isRuntimes) handOver(findOwner());
  },
  after(scope) {
    if (isMuted) return;
    // A scope that is not listed was entered before the hook was on.
    let outer: GreenThread | null | undefined;
    do outer = outerOwners.pop();
    while (outer !== undefined && scopes.pop() !== scope);
    handOver(outer ?? null);
  },
});

/** An observer calls this at every thread event, since the first plain or async body may come at any time. */
export function hookIfNeeded(): void {
  if (isHooked || !scheduler.tracksContext) return;
  isHooked = true;
  hook.enable();
  handOver(findOwner());
}

export function observeCallbacks(observer: CallbackObserver): void {
  observers.add(observer);
  if (isHooked) observer.ownerChanged(owner);
  else hookIfNeeded();
}

export function stopObservingCallbacks(observer: CallbackObserver): void {
  observers.delete(observer);
  if (observers.size > 0) return;
  hook.disable();
  isHooked = false;
  owner = null;
  scopes.length = outerOwners.length = 0;
}
