// What a proxy's method returns. The caller may not know the class, so this is a Waitable and a Sequence at once, until the
// caller asks for an item or the actor says that it has some.
import { carried, Ending, Inbox, type ItemReceiver, packCall, type Step } from '#runtime:calls';
import { discard, keep, pack, PackAs, type Packet, type Undo } from '#runtime:codec';
import { invalidType, KilledError, RactorError } from '#runtime:errors';
import { isNativeThread, selfNode } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import type { Task } from '#runtime:threads';
import { PENDING, type Pending, type Sequence, type Suspension, Wait, type Waitable, WaitState } from '#runtime:waits';

import { isDedicated } from '#runtime:workers';
import { type Family, Phase } from './family.js';
import { Command } from './methods.js';
import { Route, RoutedCall } from './route.js';
import { activations } from './seen.js';

type OnValue<T, A> = ((value: T) => A | PromiseLike<A>) | null;
type OnError<B> = ((error: unknown) => B | PromiseLike<B>) | null;

/** A worker that ends cancels its calls, and one that nobody waits for may still be queued by then. */
const mayRetire = isDedicated(selfNode);

/** How much an actor that has made a call, and has given it callbacks, seems to wait for it. */
export const enum Interest {
  /** Only in its error. */
  None,
  /** A callback takes the result, and may settle a promise with it. */
  Unclear,
  Awaited,
}

export class ActorCall extends RoutedCall<unknown> implements ItemReceiver {
  private args: readonly unknown[] | null;
  private items: Sequence<unknown> | null = null;
  interest = Interest.Awaited;
  private isByActor = false;

  constructor(family: Family, key: string, method: string, detail: number, args: readonly unknown[]) {
    super(family, key, method, detail);
    this.args = detail === Command.NamedInArguments ? [...args, method] : args;
    this.receiver = this;
  }

  protected attempt(): Pending {
    const { args, family } = this;
    const caller = activations.size === 0 ? undefined : activations.get(this.task.thread.group);
    this.args = null;
    if (isNativeThread) throw new RactorError('code inside blocking() cannot call an actor: call it outside');
    const { phase } = family;
    if (phase !== Phase.Open && (phase === Phase.Closed || caller?.family !== family)) return this.refuse();
    this.isByActor = caller !== undefined;
    this.packet = keep(
      carried.length > 0 ? packCall(args as unknown[], false, 'args') : pack(args, PackAs.Arguments, 'args'),
    );
    if (caller !== undefined) (this.sender = caller).unanswered++;
    Route.take(this);
    // A `close()` finds a node that does not know the family yet by its count of such calls.
    if (mayRetire || family.definition === null) this.holdWorker();
    return PENDING;
  }

  private refuse(): Pending {
    // All that stop() asks for is done, or is being done.
    if (this.detail !== Command.Stop) throw this.family.closedError();
    this.succeed(undefined);
    return PENDING;
  }

  /** The first item record only says that more may follow. */
  receive(packet: Packet | null): void {
    if (this.isSettled) discard(packet);
    else this.asSequence(this.task, true);
  }

  private asSequence(creator = currentTask(), isConfirmed = false): Sequence<unknown> {
    if (this.items !== null) return this.items;
    const stream = new ActorStream(this, isConfirmed);
    const items = (this.items = stream.inbox.open(stream, creator));
    if (stream.isStarted) this.succeed(items);
    else this.abort(new KilledError('the stream was cancelled with the work that made it'));
    return items;
  }

  [Symbol.asyncIterator](): Sequence<unknown> {
    return this.asSequence()[Symbol.asyncIterator]();
  }

  /** A Sequence's `next`, which hides the one that `yield*` uses. */
  override next(): never {
    return this.asSequence().next() as never;
  }

  return(): Waitable<Step<unknown>> {
    return this.asSequence().return();
  }

  override [Symbol.iterator](): Iterator<Suspension, unknown, unknown> {
    if (this.hasWaiter) return super[Symbol.iterator]();
    return { next: Wait.prototype.next.bind(this), throw: this.throw };
  }

  override then<A = unknown, B = never>(onValue?: OnValue<unknown, A>, onError?: OnError<B>): Promise<A | B> {
    const promise = super.then(onValue, onError);
    if (!this.isByActor) return promise;
    this.interest = this.wasFollowed ? Interest.Awaited : interestOf(onValue, onError);
    return this.interest === Interest.Awaited ? promise : Derived.from(promise, this);
  }
}

/** `await`, `return`, `Promise.all` and `new Promise` all give a thenable a function of V8's own. */
const isResolver = (callback: unknown): boolean =>
  typeof callback === 'function' &&
  callback.name === '' &&
  Function.prototype.toString.call(callback).endsWith('[native code] }');

function interestOf(onValue: unknown, onError: unknown): Interest {
  if (isResolver(onValue) || isResolver(onError)) return Interest.Awaited;
  return typeof onValue === 'function' ? Interest.Unclear : Interest.None;
}

/** What `.then()` or `.catch()` on an actor's call gives. Waiting for it is waiting for the call. */
class Derived<T> extends Promise<T> {
  private call: ActorCall | null = null;

  static from<T>(promise: Promise<T>, call: ActorCall): Promise<T> {
    const derived = new Derived<T>((resolve) => resolve(promise));
    derived.call = call;
    return derived;
  }

  override then<A = T, B = never>(onValue?: OnValue<T, A>, onError?: OnError<B>): Promise<A | B> {
    const next = super.then(onValue, onError) as Derived<A | B>;
    if (this.call !== null) this.call.interest = Math.max(this.call.interest, interestOf(onValue, onError));
    next.call = this.call;
    return next;
  }
}

/** It takes over from the ActorCall, which the user holds, so that a stream which is dropped can be collected. */
class ActorStream extends RoutedCall<unknown> implements ItemReceiver {
  readonly inbox = new Inbox();

  constructor(
    private first: ActorCall | null,
    private isConfirmed: boolean,
  ) {
    const { family, key, method, detail } = first as ActorCall;
    super(family, key, method, detail);
  }

  protected attempt(): Pending {
    const first = this.first as ActorCall;
    this.first = null;
    this.receiver = this;
    if (first.isSettled || !first.isStarted) throw this.errorOf(first, this.task);
    this.replace(first);
    return PENDING;
  }

  private errorOf(call: ActorCall, task: Task): unknown {
    if (!call.isStarted) return new KilledError('the stream was cancelled with the work that made it');
    try {
      call.claim(task).unwrap();
      return this.notAStream();
    } catch (error) {
      return error;
    }
  }

  private notAStream(): Error {
    return invalidType(`${this.describe()} has a result and no items: await it, or make it an \`async *\` method`);
  }

  receive(packet: Packet | null, size: number): void {
    if (packet === null) this.isConfirmed = true;
    else this.inbox.receive(packet, size);
  }

  override answered(ending: Ending, packet: Packet | null, undo?: Undo): void {
    if (ending === Ending.Done && !this.isConfirmed) this.fail(this.notAStream());
    super.answered(ending, packet, undo);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    super.settle(state, outcome);
    this.inbox.end(state, outcome);
  }
}
