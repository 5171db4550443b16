import type { NatsConnection } from '@nats-io/transport-node';
import { type ActorClass, dispatcherOf, type OptionsFor, type Pool } from '#ractor';
import type { Actors, ActorsOptions } from '#ractor/index';
import { now, setTimeout } from '#runtime:basics';
import type { Entry } from '#runtime:bodies';
import { ClosedError, invalidType, RactorError, show } from '#runtime:errors';
import { currentTask, inEmptyContext } from '#runtime:scheduler';
import { shield, wait } from '#runtime:tasks';
import type { Wait, Waitable } from '#runtime:waits';
import { ClusterActors } from './actors/index.js';
import { noConnection } from './member/connection.js';
import { Member } from './member/member.js';
import { checkConnection, checkJoinOptions, checkOfferName, type ClusterOptions, type Connected } from './options.js';
import { type ClusterPool, clusterPool } from './pools/cluster-pool.js';
import { Outbox } from './pools/outbox.js';
import { Offer } from './pools/offer.js';

export interface ClusterMember {
  id: string;
  host: string;
  /** The names of its pools and actors. */
  offers: string[];
  /** How many calls it is serving. */
  load: number;
}

type PoolOf<F> = F extends (...args: infer A) => infer R ? ClusterPool<A, R> : ClusterPool;

/** A process's membership of a cluster. */
export interface Cluster extends AsyncDisposable {
  /** Takes a share of the calls to `name`. The result withdraws the offer; the calls that the pool has go on. */
  offer<A extends unknown[], R>(name: string, pool: Pool<A, R>): Waitable<() => Waitable<void>>;
  /** Calls the pools that members offer as `name`. `F` is the type of their body. */
  pool<F extends (...args: never[]) => unknown = (...args: unknown[]) => unknown>(name: string): PoolOf<F>;
  /** Hosts a share of the keys of `name`, and gives the actors of the whole cluster. It needs JetStream. */
  actors<T extends object, A extends unknown[] = []>(
    name: string,
    Class: ActorClass<T, A> | Entry<ActorClass<T, A>>,
    ...options: OptionsFor<NoInfer<A>>
  ): Waitable<Actors<T>>;
  /** The actors that other members host as `name`. */
  actors<T extends object>(name: string): Waitable<Actors<T>>;
  /** The members that answer now, this one included. */
  members(): Waitable<ClusterMember[]>;
  /** Finishes its calls, hands its actors over, and leaves. The connection and the pools stay open. */
  leave(): Waitable<void>;
  [Symbol.asyncDispose](): Waitable<void>;
}

/** Nobody knows how many will answer a new member's first roll call. This is how long they have. */
const INTRODUCTIONS_MS = 150;

/** Starts `work` now, as nobody's code, so that cancelling the wait only aborts its signal. */
function started<T>(work: (signal: AbortSignal) => Promise<T>, always = false): Waitable<T> {
  return (wait((signal) => inEmptyContext(work, signal)) as Wait<T>).start(always);
}

class Membership implements Cluster {
  private readonly offers = new Map<string, Offer>();
  private readonly outboxes = new Map<string, Outbox>();
  private readonly joinedAt = now();
  private leaving: Promise<void> | null = null;
  private onIdle: (() => void) | null = null;
  private readonly clusterActors: ClusterActors;

  constructor(readonly member: Member) {
    this.clusterActors = new ClusterActors(member);
  }

  private checkOpen(): void {
    if (this.leaving !== null) throw this.member.hasLeft();
  }

  offer<A extends unknown[], R>(name: string, pool: Pool<A, R>): Waitable<() => Waitable<void>> {
    return started(async (signal) => {
      const { member } = this;
      const dispatcher = dispatcherOf(pool);
      checkOfferName('cluster.offer()', name);
      if (dispatcher === undefined) {
        throw invalidType(`cluster.offer() takes a Pool after the name, not ${show(pool)}: pass new Pool(body)`);
      }
      if (dispatcher.isClosing)
        throw new ClosedError(`${dispatcher} is closed, so it cannot be offered: make a new one`);
      this.checkOpen();
      if (!member.isOnline) throw noConnection();
      if (this.offers.get(name)?.isOpen) {
        throw new RactorError(
          `this member offers ${show(name)} already: withdraw that offer first, by calling its result`,
        );
      }
      const offer = new Offer(member, name, pool, dispatcher);
      const withdraw = async (): Promise<void> => {
        await offer.withdraw();
        if (this.offers.get(name) === offer) this.offers.delete(name);
      };
      this.offers.set(name, offer);
      signal.addEventListener('abort', withdraw);
      try {
        // Whoever has answered has heard of the subscriptions, which went the same way before.
        await Promise.all([member.link.confirm(member.lease), member.roster.rollCall()]);
      } catch (error) {
        void withdraw();
        throw error;
      }
      return () => started(withdraw, true);
    });
  }

  pool<F extends (...args: never[]) => unknown>(name: string): PoolOf<F> {
    checkOfferName('cluster.pool()', name);
    let outbox = this.outboxes.get(name);
    if (outbox === undefined) this.outboxes.set(name, (outbox = new Outbox(this.member, name, () => this.onIdle?.())));
    return clusterPool({ outbox, signal: undefined, retries: 0, checkOpen: () => this.checkOpen() }) as PoolOf<F>;
  }

  actors<T extends object>(name: string, Class?: unknown, options?: ActorsOptions): Waitable<Actors<T>> {
    const opening = this.clusterActors.open(name, Class, options, Membership.prototype.actors) as Promise<Actors<T>>;
    const giveUp = (): void => void opening.then((actors) => actors.close()).catch(() => {});
    return started((signal) => (signal.addEventListener('abort', giveUp), opening), true);
  }

  members(): Waitable<ClusterMember[]> {
    return started(async () => {
      const { roster, link, lease } = this.member;
      this.checkOpen();
      const early = this.joinedAt + INTRODUCTIONS_MS - now();
      if (early > 0) await new Promise((resolve) => setTimeout(resolve, early, undefined));
      await Promise.all([link.confirm(lease), roster.rollCall()]);
      return [...roster.members]
        .map(([id, { host, pools, others, load }]) => ({ id, host, offers: [...pools.keys(), ...others], load }))
        .sort((a, b) => (a.id < b.id ? -1 : 1));
    });
  }

  leave(): Waitable<void> {
    return started(() => (this.leaving ??= this.depart()), true);
  }

  [Symbol.asyncDispose](): Waitable<void> {
    return shield(this.leave());
  }

  private async depart(): Promise<void> {
    const { member, outboxes } = this;
    member.beginLeaving();
    await Promise.all([...this.offers.values()].map((offer) => offer.withdraw()));
    await this.clusterActors.leave();
    await new Promise<void>((resolve) => {
      (this.onIdle = () => void ([...outboxes.values()].every((outbox) => outbox.isIdle) && resolve()))();
    });
    await member.drained();
    // Each answer comes after the calls that its sender made before it heard, whichever servers they pass.
    if (member.link.sayBye()) await member.roster.rollCall();
    await member.link.drain(member.lease);
  }
}

export const memberOf = (cluster: Cluster): Member => (cluster as Membership).member;

/** Joins the cluster of that name on the NATS server or servers of `connection`, which stays the caller's to close. */
export function joinCluster(connection: Connected, options: ClusterOptions): Waitable<Cluster> {
  const { group } = currentTask().thread;
  return started(async (signal) => {
    checkConnection(connection);
    const { name, lease, maxBytes } = checkJoinOptions(options);
    if (connection.isClosed() || connection.isDraining()) throw noConnection();
    const member = new Member(connection as NatsConnection, name, lease, maxBytes);
    const { link } = member;
    const close = (): void => {
      link.sayBye();
      link.close();
    };
    member.listeners.add({ closed: group.onEnd(close) });
    signal.addEventListener('abort', close);
    try {
      link.open();
      void member.roster.rollCall();
      await link.confirm(lease);
    } catch (error) {
      close();
      throw error;
    }
    return new Membership(member);
  });
}
