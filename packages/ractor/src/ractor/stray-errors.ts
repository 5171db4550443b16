// An error from a module's listener, or from one that finished work has left, belongs to no call. But that listener may be
// what was to settle one. So the work that could depend on it gets the error, unless it ends in good time by itself.
//
// A timer that an actor has left is that key's alone, so nothing depends on it. It is cleared, or it would throw for ever.
import { executionAsyncResource } from 'node:async_hooks';
import { clearTimeout, type RealTimer, setImmediate, setTimeout } from '#runtime:basics';
import { moduleOfBody } from '#runtime:bodies';
import { runningCalls } from '#runtime:calls';
import { inEmptyContext, patience } from '#runtime:scheduler';
import type { ThreadGroup } from '#runtime:threads';
import { type LocalRactor, localRactors } from './local-ractor.js';

/** The classes of the actors that have run on this node. */
export const actorClassIds = new Set<number>();

/** Node does not export the classes of its timers, so this makes one of each to compare with. */
function isTimer(resource: object): resource is RealTimer {
  return [setTimeout(() => {}, 0), setImmediate(() => {})].some((timer) => resource instanceof timer.constructor);
}

/** Called in the async context of the code that threw. `origin` is the Ractor that left that code, if any did. */
export function containStrayError(error: unknown, bodyId: number, origin: LocalRactor | null): void {
  const resource = executionAsyncResource();
  if (origin !== null && actorClassIds.has(origin.bodyId) && isTimer(resource)) clearTimeout(resource);
  else inEmptyContext(() => failIfLeftWaiting(error, bodyId, origin), undefined);
}

function failIfLeftWaiting(error: unknown, bodyId: number, origin: LocalRactor | null): void {
  const module = moduleOfBody(bodyId);
  const runsModule = (group: ThreadGroup): boolean => module !== undefined && moduleOfBody(group.bodyId) === module;
  // Two objects of an inline class share nothing.
  const isKin = (group: ThreadGroup): boolean => group.bodyId === bodyId && (origin === null || origin.blamesCalls);
  const calls = runningCalls()
    .filter(({ performer: { group } }) => group === origin || isKin(group) || runsModule(group))
    .map((call) => call.needThread())
    .filter(({ hasEnded }) => !hasEnded);
  const ractors = [...localRactors.values()].filter((ractor) => !ractor.runsCalls && runsModule(ractor));
  let left = calls.length + ractors.length;
  if (left === 0) return;

  const timer = setTimeout(() => {
    for (const call of calls) call.failWith(error);
    for (const ractor of ractors) if (ractor.mainThread !== null) ractor.fail(error, ractor.mainThread);
  }, patience());
  const threadEnded = (): void => void (--left === 0 && clearTimeout(timer));
  for (const call of calls) call.watch({ handlesFailure: false, threadEnded });
  for (const ractor of ractors) ractor.onEnd(threadEnded);
}
