import { callbackLeftQueue, callbackQueued, type IncomingCall } from '#runtime:calls';
import { RactorError } from '#runtime:errors';
import { isNativeThread } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import type { Task } from '#runtime:threads';
import { checkBody, type Result, type Waitable } from '#runtime:waits';
import { handleOf } from '../ractor/current.js';
import { proxyFor } from './proxies.js';
import { MethodTarget, TargetPort } from './target.js';

/** A function that can be sent. Wherever it is called, it runs in the Ractor that made it. */
export type Callback<A extends unknown[] = [], R = void> = ((...args: A) => Waitable<R>) & Disposable;

class CallbackTarget extends MethodTarget {
  readonly resultAdvice = 'A callback returned it: if its caller needs no result, write (x) => { … } with braces';
  private readonly name: string;

  constructor(creator: Task, fn: (...args: unknown[]) => unknown) {
    super(creator, { callback: (...args: unknown[]) => fn(...args) }, ['callback']);
    this.name = fn.name || 'anonymous';
  }

  protected get takesCalls(): boolean {
    return !this.isDisposed && !this.group.ended;
  }

  override accept(call: IncomingCall): void {
    if (this.takesCalls) callbackQueued(this.group, call);
    super.accept(call);
  }

  override perform(call: IncomingCall): unknown {
    callbackLeftQueue(this.group, call);
    return super.perform(call);
  }

  /** It may have been killed before it could start. */
  override callEnded(call: IncomingCall): void {
    callbackLeftQueue(this.group, call);
    super.callEnded(call);
  }

  labelOf(): { kind: string; name: string } {
    return { kind: 'callback', name: this.name };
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
  return proxyFor(handleOf(target.group), new TargetPort(target), null) as Callback<A, Result<R>>;
}
