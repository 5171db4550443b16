// One process's part in a cluster: its connection, the calls that it makes and serves, and whom it knows.
import type { NatsConnection } from '@nats-io/transport-node';
import { ClosedError } from '#runtime:errors';
import { type Frame, Kind } from '../wire/frames.js';
import { Callers } from './callers.js';
import { Clock } from './clock.js';
import { Connection } from './connection.js';
import type { Refused } from './refused.js';
import { MemberCall } from './remote-call.js';
import type { Request, Service } from './request.js';
import { Roster } from './roster.js';
import { Trips } from './trips.js';

export type { Request, Service };

/** What a member tells the parts that are built on it. */
export interface MemberListener {
  received?(frame: Frame): void;
  bounced?(token: string, refusal: Refused): void;
  tick?(): void;
  reconnected?(): void;
  closed?(): void;
}

/** A tick this many periods late means that the process was paused. */
const PAUSE = 2;

export class Member {
  readonly id: string;
  readonly prefix: string;
  readonly link: Connection;
  readonly clock: Clock;
  readonly trips: Trips;
  readonly roster: Roster;
  readonly listeners = new Set<MemberListener>();
  /** The concurrency of each pool that it offers. */
  readonly pools = new Map<string, number>();
  /** The other names that it offers. */
  readonly offers = new Set<string>();
  private readonly callers: Callers;
  /** Whether it is still reading what came while it was paused. */
  private isCatchingUp = false;

  constructor(
    readonly connection: NatsConnection,
    readonly name: string,
    readonly lease: number,
    readonly maxBytes: number,
  ) {
    const limit = { maxBytes };
    this.link = new Connection(connection, name, this);
    this.id = this.link.id;
    this.prefix = this.link.subjects.prefix;
    this.clock = new Clock(lease, (lateness) => this.tick(lateness));
    this.trips = new Trips(this.link, this.clock, limit, lease);
    this.callers = new Callers(this.link, limit, lease);
    this.roster = new Roster(this.link, lease, () => ({
      pools: this.pools,
      others: [...this.offers],
      load: this.callers.load,
    }));
  }

  get isOnline(): boolean {
    return this.link.isOnline;
  }

  /** Serves the calls for a name, which is ASCII and at most 255 long, until the result is called. */
  serve(name: string, service: Service): () => void {
    const { services } = this.callers;
    services.set(name, service);
    return () => void (services.get(name) === service && services.delete(name));
  }

  /** Sends a call at once. */
  call<T = unknown>(member: string, service: string, args: readonly unknown[]): MemberCall<T> {
    return new MemberCall<T>(this, member, service, args).start();
  }

  /** From now on, the streams that it reads or serves end if they stand still for a lease. */
  beginLeaving(): void {
    const tick = (): void => {
      this.trips.endStillStreams();
      this.callers.endStillStreams();
    };
    this.listeners.add({ tick });
  }

  /** Resolves when the callers have the outcomes of all the calls that it serves. */
  drained(): Promise<void> {
    const { callers } = this;
    return new Promise((resolve) => (callers.onIdle = () => void (callers.load === 0 && resolve()))());
  }

  /** For what is asked of it after `leave()`. */
  hasLeft(): ClosedError {
    return new ClosedError(`this member has left cluster ${JSON.stringify(this.name)}: call joinCluster() again`);
  }

  received(frame: Frame): void {
    const { kind } = frame;
    if (kind === Kind.Call) this.callers.take(frame, this.wasPaused(this.clock.lateness));
    else if (kind === Kind.Part || kind === Kind.Pull || kind === Kind.Holding) this.trips.received(frame);
    else if (kind > Kind.Call) this.callers.records.get(frame.from)?.received(frame);
    else if (kind <= Kind.Bye) this.roster.received(frame);
    else for (const listener of this.listeners) listener.received?.(frame);
  }

  bounced(token: string, refusal: Refused): void {
    if (/^\d+$/.test(token)) this.trips.bounced(Number(token), refusal);
    else if (token.startsWith('m')) this.roster.drop(token.slice(1));
    else for (const listener of this.listeners) listener.bounced?.(token, refusal);
  }

  private wasPaused(lateness: number): boolean {
    if (lateness < PAUSE || this.isCatchingUp) return this.isCatchingUp;
    void this.link.flush(this.lease).then(() => (this.isCatchingUp = false));
    return (this.isCatchingUp = true);
  }

  private tick(lateness: number): void {
    this.wasPaused(lateness);
    this.trips.tick();
    for (const listener of this.listeners) listener.tick?.();
  }

  reconnected(): void {
    void this.roster.rollCall();
    for (const caller of this.callers.records.values()) caller.catchUp();
    for (const listener of this.listeners) listener.reconnected?.();
  }

  closed(): void {
    this.clock.stop();
    this.trips.close();
    for (const caller of this.callers.records.values()) caller.close('the member has left');
    this.roster.close();
    for (const listener of this.listeners) listener.closed?.();
  }
}
