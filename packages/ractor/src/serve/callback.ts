import { checkBody, currentTask, RactorError, type Result, type Task, type Waitable } from '#runtime';
import { isNativeThread } from '#runtime/memory/nodes';
import { handleOf } from '../ractors/current.js';
import { noteCallbackQueued, noteCallbackStarted } from './order.js';
import { proxyFor } from './proxies.js';
import { type CallThread, type Incoming, Target } from './target.js';

/** A function that can be sent. Wherever it is called, it runs in the Ractor that made it. */
export type Callback<A extends unknown[] = [], R = void> = ((...args: A) => Waitable<R>) & Disposable;

const STARTED_AT_THE_LATEST = { handlesFailure: false, threadEnded: noteCallbackStarted };

class CallbackTarget extends Target {
  constructor(creator: Task, fn: (...args: unknown[]) => unknown) {
    super(creator, (_method, args) => {
      noteCallbackStarted(currentTask().thread);
      return fn(...args);
    });
  }

  override begin(call: Incoming, resolve: (call: Incoming) => void): CallThread {
    const thread = super.begin(call, resolve);
    noteCallbackQueued(thread);
    thread.watch(STARTED_AT_THE_LATEST);
    return thread;
  }
}

/**
 * Lets another Ractor, such as a served object, call `fn` in this one. Each call is a thread of this Ractor.
 * `fn` is released when no Ractor holds the callback any more.
 */
export function callback<A extends unknown[], R>(fn: (...args: A) => R): Callback<A, Result<R>> {
  checkBody('callback()', fn);
  if (isNativeThread) throw new RactorError('code inside blocking() cannot make a callback: use a postponedJob');
  const target = new CallbackTarget(currentTask(), fn);
  return proxyFor(handleOf(target.group), target.listen(), null) as Callback<A, Result<R>>;
}
