// Actors whose keys live in other processes. All their routes lead to one node, where each call is a thread of the Ractor
// that made them, and is passed on from there.
import type { AsyncResource } from 'node:async_hooks';
import type { IncomingCall, Performer } from '#runtime:calls';
import { ClosedError } from '#runtime:errors';
import { emptyContext, type Inherited } from '#runtime:scheduler';
import type { Task, ThreadGroup } from '#runtime:threads';
import { isGenerator, type Op, Wait } from '#runtime:waits';
import { wait } from '#runtime:tasks';
import type { Family } from './family.js';
import { Command } from './methods.js';
import { type ArrivedCall, closeRoutesTo, type Destination, type RouteEnd } from './route-end.js';

/** Each gives its result, or a Waitable, promise or generator for it. That of `call` may be a Sequence. */
export interface Relay {
  call(key: string, method: string, args: unknown[]): unknown;
  stop(key: string): unknown;
  close(): unknown;
}

export interface Relaying {
  readonly relay: Relay;
  readonly group: ThreadGroup;
  readonly inherited: Inherited;
}

export const relays = new Map<Family, Relaying>();

export function addRelay(family: Family, relay: Relay, creator: Task): void {
  relays.set(family, { relay, group: creator.thread.group, inherited: { ...creator.inherited, mask: null } });
}

export function* resultOf(work: unknown): Op<unknown> {
  if (isGenerator(work)) return yield* work;
  return work instanceof Wait || work instanceof Promise ? yield* wait(work) : work;
}

/** It lasts while one route has calls, so a key that is no longer called leaves nothing. */
export class RelayedKey implements Destination, Performer {
  ends: RouteEnd | null = null;
  readonly group: ThreadGroup;
  readonly inherited: Inherited;
  readonly context: AsyncResource = emptyContext;
  readonly isEnding = false;
  readonly reportsLateFailures = false;
  private readonly relay: Relay;
  private calls = 0;

  constructor(
    readonly family: Family,
    private readonly key: string,
    { relay, group, inherited }: Relaying,
  ) {
    this.relay = relay;
    this.group = group;
    this.inherited = inherited;
  }

  accept(call: ArrivedCall): void {
    if (this.group.ended) {
      call.refuse(new ClosedError(`the Ractor that made ${this.family} has ended: make them again`));
      return this.advance();
    }
    this.calls++;
    call.enqueue(this);
  }

  *perform(incoming: IncomingCall): Op<unknown> {
    const call = incoming as ArrivedCall;
    if (call.detail === Command.Stop) {
      call.markStarted();
      return void (yield* resultOf(this.relay.stop(this.key)));
    }
    const args = call.begin(this.group);
    const result = yield* resultOf(this.relay.call(this.key, call.name as string, args));
    return yield* resultOf(call.give(result));
  }

  callEnded(): void {
    this.calls--;
    this.advance();
  }

  advance(): void {
    if (this.calls === 0) closeRoutesTo(this);
  }
}
