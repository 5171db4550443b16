import { inspect } from 'node:util';
import type { Thread } from '#runtime/index';
import { now, warn } from '#runtime:basics';
import { checkOptions, invalidType, show } from '#runtime:errors';
import { GreenThread, type Observer, READY, type ThreadEventType, type ThreadGroup } from '#runtime:threads';
import { observeLast, stopObserving } from '../observers.js';
import { checkHookTarget, type HookTarget } from './target.js';

export type { ThreadEventType };

export interface ThreadEvent {
  readonly type: ThreadEventType;
  readonly thread: Thread;
  /** Milliseconds, as `performance.now()` counts them. */
  readonly time: number;
  /** How many threads wait for the GVL of the thread's Ractor, once this event has happened. */
  readonly waiting: number;
}

export interface ThreadHookOptions {
  /** Limits the hook to one thread, or to the threads of one Ractor. */
  target?: HookTarget;
}

interface Hook {
  /** Hooks are called in the order in which they were added. */
  readonly order: number;
  readonly callback: (event: ThreadEvent) => unknown;
  removed: boolean;
  hasFailed: boolean;
}

const TYPES: readonly unknown[] = ['started', 'ready', 'resumed', 'suspended', 'exited'];

/** A thread, a Ractor's id, or undefined for all threads. */
type Scope = GreenThread | number | undefined;

/** Indexed, so that an event costs nothing for the hooks that do not want it. */
const hooks = Object.fromEntries(TYPES.map((type) => [type, new Map()])) as Record<
  ThreadEventType,
  Map<Scope, Set<Hook>>
>;
let hookCount = 0;
let lastOrder = 0;
let readyCounts = new WeakMap<ThreadGroup, number>();
/** The event being delivered, then those that hooks have caused meanwhile, each with the hooks of its moment. */
const backlog: [ThreadEvent, readonly Hook[]][] = [];

const dispatcher: Observer = {
  threadEvent(type, thread) {
    const waiting = countWaiting(type, thread.group);
    const byScope = hooks[type];
    if (byScope.size === 0) return;
    const wanted = [
      ...(byScope.get(undefined) ?? []),
      ...(byScope.get(thread.group.id) ?? []),
      ...(byScope.get(thread) ?? []),
    ];
    if (wanted.length === 0) return;
    if (byScope.size > 1) wanted.sort((a, b) => a.order - b.order);
    if (backlog.push([Object.freeze({ type, thread, time: now(), waiting }), wanted]) > 1) return;
    for (const [event, listeners] of backlog) for (const hook of listeners) if (!hook.removed) call(hook, event);
    backlog.length = 0;
  },
};

function countWaiting(type: ThreadEventType, group: ThreadGroup): number {
  const before = readyCounts.get(group);
  const count =
    before === undefined
      ? group.threads().filter((thread) => thread.state === READY).length
      : before + Number(type === 'ready') - Number(type === 'resumed');
  readyCounts.set(group, count);
  return count;
}

function call(hook: Hook, event: ThreadEvent): void {
  const { callback } = hook;
  try {
    const result = callback(event);
    if (result instanceof Promise) result.catch((error) => reportFailure(hook, event, error));
  } catch (error) {
    reportFailure(hook, event, error);
  }
}

function reportFailure(hook: Hook, event: ThreadEvent, error: unknown): void {
  if (hook.hasFailed) return;
  hook.hasFailed = true;
  let details = 'an error that cannot be shown';
  try {
    details = inspect(error);
  } catch {
    // Showing it runs the user's code again.
  }
  warn(`a thread hook threw on '${event.type}'. It stays in place, and its later errors are not shown.\n${details}`);
}

/** Calls `callback` at these events of this worker's threads. The result removes it, and says whether it was there. */
export function addThreadHook(
  types: ThreadEventType | readonly ThreadEventType[],
  callback: (event: ThreadEvent) => void,
  options: ThreadHookOptions = {},
): () => boolean {
  const list: readonly ThreadEventType[] = Array.isArray(types) ? types : [types];
  if (list.length === 0 || !list.every((type) => TYPES.includes(type))) {
    throw invalidType(`addThreadHook() takes one or more of ${TYPES.map(show).join(', ')}; not ${show(types)}`);
  }
  if (typeof callback !== 'function') {
    throw invalidType(`addThreadHook() takes a function after the event types, not ${show(callback)}`);
  }
  const { target } = checkOptions('addThreadHook()', options, ['target']);
  if (target !== undefined) checkHookTarget(target);

  const hook: Hook = { order: ++lastOrder, callback, removed: false, hasFailed: false };
  const scope = target instanceof GreenThread ? target : target?.id;
  const indexes = [...new Set(list)].map((type) => hooks[type]);
  for (const byScope of indexes) byScope.set(scope, (byScope.get(scope) ?? new Set()).add(hook));
  if (hookCount++ === 0) {
    readyCounts = new WeakMap();
    observeLast(dispatcher);
  }
  return () => {
    if (hook.removed) return false;
    hook.removed = true;
    for (const byScope of indexes) {
      const inScope = byScope.get(scope) as Set<Hook>;
      inScope.delete(hook);
      if (inScope.size === 0) byScope.delete(scope);
    }
    if (--hookCount === 0) stopObserving(dispatcher);
    return true;
  };
}
