// What a cluster needs of actors, beyond what their users can do.
import { inEmptyContext } from '#runtime:scheduler';
import type { Waitable } from '#runtime:waits';
import { needWorker } from '../placement/load.js';
import { ActorCall } from './actor-call.js';
import { askAll, type Family } from './family.js';
import { actorsOf, stopEach } from './host.js';
import { notServed } from './lease.js';
import { Command, detailOf } from './methods.js';
import { moveIfHere } from './moving.js';

export const keysOf = (id: number): string[] => actorsOf(id).map(({ key }) => key);

/** Drops this node's activations as a crash would. */
export async function abandonFamily(id: number): Promise<void> {
  const ends = actorsOf(id).map((actor) => {
    const { activation } = actor;
    actor.failQueue(notServed());
    activation?.ractor.askToEnd();
    return activation?.whenEnded();
  });
  await Promise.all(ends);
  await stopEach(
    actorsOf(id).filter(({ activation }) => activation === null),
    () => {},
  );
}

export class ActorsControl {
  constructor(private readonly family: Family) {}

  /** As a proxy's call, for any name at all. A stream's result is its Sequence. */
  call(key: string, method: string, args: readonly unknown[]): Waitable<unknown> {
    return new ActorCall(this.family, key, method, detailOf(method), args).start();
  }

  /** Also those that are starting or stopping, or have failed. */
  async keys(): Promise<string[]> {
    const { family } = this;
    const lists = await inEmptyContext(() => askAll(family.involvedNodes(), keysOf, family.id, []), undefined);
    return [...new Set(lists.flat())];
  }

  /** Ends the actor after the calls that this node has made: with a snapshot, or by `onStop` and with null. */
  handOut(key: string, prefersStop = false): Promise<{ state: unknown } | null> {
    return this.command(key, Command.HandOut, prefersStop) as Promise<{ state: unknown } | null>;
  }

  /** Starts it by `restore`, unless it runs already. */
  async handIn(key: string, state: unknown): Promise<void> {
    await this.command(key, Command.HandIn, state);
  }

  private command(key: string, command: Command, argument: unknown): Promise<unknown> {
    return new ActorCall(this.family, key, 'handOver', command, [argument]).start().then();
  }

  /** For tests: asks for one hand-over to a shared worker now, whatever the load. */
  async move(key: string, worker: number): Promise<void> {
    const { family } = this;
    await askAll(family.involvedNodes(), moveIfHere, { id: family.id, key, heir: needWorker(worker) }, undefined);
  }

  /** From this `monotonicNow()` on, no call, `onStart` or `onStop` starts, and calls fail as `isNotServed`. */
  serveUntil(deadline: number): void {
    this.family.serveUntil(deadline);
  }

  /** Drops every activation as a crash does. */
  async abandon(): Promise<void> {
    const { family } = this;
    await inEmptyContext(() => askAll(family.involvedNodes(), abandonFamily, family.id, undefined), undefined);
  }
}
