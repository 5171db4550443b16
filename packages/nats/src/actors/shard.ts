// One shard at one host. It is handed over key by key, since a call to one key may be waiting for another:
//
//   1. The table names the `next` holder. The owner lists the keys that it has, and starts no others from then on.
//   2. For each, it holds new calls, waits for the running ones, and stops the actor or sends its snapshot on.
//   3. It refuses every call for a key that it does not have, and names the next holder and the epoch. That holder
//      serves a key only on this word, which stays true for the whole epoch. So no key is ever at both.
//   4. With no key left, it makes the next holder the owner.
//
// If either is evicted, the other has the shard. If the next holder leaves, the two change places.
import { now } from '#runtime:basics';
import { RactorError, WorkerLostError } from '#runtime:errors';
import { Refused } from '../member/refused.js';
import type { Host } from './host.js';
import type { HostedCall } from './hosted-call.js';
import { Changes, pause } from './pacing.js';
import { finishHandOver, holderOf, NOBODY } from './table.js';

const enum Role {
  None,
  Owner,
  Giver,
  Taker,
}

/** For how long a key's new calls are first held, while the running ones end. */
const FIRST_PATIENCE_MS = 500;

/** What goes on at one key. There is none for a key that is left alone. */
class Activity extends Changes {
  readonly running = new Set<object>();
  held: HostedCall[] = [];
  isMoving = false;
  /** Calls are held while this is above 0. */
  seals = 0;
  parking: Promise<void> | null = null;
}

export class Shard {
  private role = Role.None;
  private epoch = 0;
  /** A taker's member, for a giver. Null if the last host is leaving. */
  private taker: string | null = null;
  /** The keys that a giver still has. Null until it knows them. */
  private remaining: Set<string> | null = null;
  /**
   * While a giver lists its keys, which takes as long as its busiest worker: those that the list may miss. One that had
   * the shard to itself goes on serving meanwhile.
   */
  private listing: { readonly keys: Set<string>; readonly serves: boolean } | null = null;
  private readonly activities = new Map<string, Activity>();
  /** The snapshots of actors that have been taken out, and are not known to be anywhere else. */
  private readonly parked = new Map<string, unknown>();
  /** What a taker has been sent in this epoch. A snapshot whose answer was lost comes again. */
  private readonly adopted = new Map<string, Promise<boolean>>();

  constructor(
    private readonly host: Host,
    private readonly index: number,
  ) {}

  /** Follows the table. `self` is the host's number in it. */
  update(self: number): void {
    const { table } = this.host.directory;
    const [owner, next, epoch] = table.shards[this.index];
    const isParty = self !== NOBODY && (owner === self || next === self);
    const role = !isParty ? Role.None : owner === next ? Role.Owner : owner === self ? Role.Giver : Role.Taker;
    if (role === this.role && epoch === this.epoch) return;
    const before = this.role;
    this.role = role;
    this.epoch = epoch;
    this.taker = holderOf(table, next)?.member ?? null;
    this.adopted.clear();
    if (role === Role.None) this.parked.clear();
    if (role === Role.Giver && before === Role.Giver) return void this.finishIfEmpty();
    this.remaining = this.listing = null;
    if (role === Role.Giver) void this.give(before === Role.Owner);
    this.review();
  }

  /** After a change in what the host or the shard may do. */
  review(): void {
    if (this.role === Role.Owner && this.host.takesCalls) for (const key of this.parked.keys()) this.unpark(key);
    for (const [key, activity] of this.activities) this.release(key, activity);
  }

  admit(call: HostedCall): void {
    const { key } = call;
    const { role, remaining, listing, host } = this;
    const activity = this.activities.get(key);
    if (role === Role.None || !host.takesCalls) return host.turnAway(call);
    if (activity?.seals || listing?.serves === false) return void this.activityOf(key).held.push(call.hold());
    if (remaining?.has(key) === false) return call.refuse(this.taker === null ? undefined : [this.taker, this.epoch]);
    // After the two have changed places, a key that is busy here has not gone anywhere.
    if (role === Role.Taker && call.sentOnAt !== this.epoch && !activity?.running.size) return host.turnAway(call);
    listing?.keys.add(key);
    this.unpark(key);
    const inner = call.method === null ? host.local.stop(key) : host.control.call(key, call.method, call.args);
    call.follow(inner, this.begin(key));
  }

  /** Takes a snapshot from the giver, and says whether the actor could be restored from it. */
  adopt(epoch: unknown, key: string, state: unknown): Promise<boolean> {
    if (this.role !== Role.Taker || epoch !== this.epoch || !this.host.takesCalls) {
      this.host.directory.refreshSoon();
      throw new Refused();
    }
    this.parked.delete(key);
    if (!this.adopted.has(key)) this.adopted.set(key, this.restore(key, state));
    return this.adopted.get(key) as Promise<boolean>;
  }

  /** For a lease that is running out. It may yet be renewed, so a busy key is not sealed. */
  async stop(key: string, isDue: () => boolean): Promise<void> {
    const activity = this.activities.get(key);
    await activity?.until(() => activity.running.size === 0 || !isDue());
    if (isDue()) await this.park(key, true);
    if (this.role === Role.Owner && this.host.takesCalls) this.unpark(key);
  }

  /** Stops the actor, or keeps its snapshot. */
  private park(key: string, preferStop: boolean): Promise<void> {
    const activity = this.activityOf(key);
    const { host } = this;
    const { term } = host;
    const takeOut = async (): Promise<void> => {
      activity.seals++;
      const snapshot = await host.control.handOut(key, preferStop).catch((error) => host.stopFailed(key, error));
      if (snapshot && term === host.term) this.parked.set(key, snapshot.state);
      activity.parking = null;
      activity.seals--;
      this.release(key, activity);
    };
    return (activity.parking ??= takeOut());
  }

  private unpark(key: string): void {
    if (!this.parked.has(key) || this.activities.get(key)?.seals) return;
    void this.restore(key, this.parked.get(key));
    this.parked.delete(key);
  }

  private async restore(key: string, state: unknown): Promise<boolean> {
    const end = this.begin(key);
    try {
      await this.host.control.handIn(key, state);
      return true;
    } catch (error) {
      this.host.warnOnce('could not be restored from its snapshot', key, error);
      return false;
    } finally {
      end();
    }
  }

  private activityOf(key: string): Activity {
    let activity = this.activities.get(key);
    if (activity === undefined) this.activities.set(key, (activity = new Activity()));
    return activity;
  }

  /** Counts the key as busy, until the result is called. */
  private begin(key: string): () => void {
    const activity = this.activityOf(key);
    const end = (): void => {
      activity.running.delete(end);
      activity.announce();
      this.dropIfQuiet(key, activity);
    };
    activity.running.add(end);
    return end;
  }

  /** Decides again about the calls that are held. */
  private release(key: string, activity: Activity): void {
    for (const call of activity.held.splice(0)) call.release();
    activity.announce();
    this.dropIfQuiet(key, activity);
  }

  private dropIfQuiet(key: string, { running, held, isMoving, seals }: Activity): void {
    if (running.size === 0 && held.length === 0 && !isMoving && seals === 0) this.activities.delete(key);
  }

  private async give(serves: boolean): Promise<void> {
    const { activities } = this;
    const busy = [...activities].filter(([, { running, seals }]) => running.size + seals > 0).map(([key]) => key);
    const listing = (this.listing = { keys: new Set(busy), serves });
    const active = await this.host.keysOf(this.index);
    if (listing !== this.listing) return;
    this.listing = null;
    this.remaining = new Set([...listing.keys, ...active, ...this.parked.keys()]);
    for (const key of this.remaining) if (!activities.get(key)?.isMoving) void this.move(key);
    this.review();
    await this.finishIfEmpty();
  }

  private async move(key: string): Promise<void> {
    const { host } = this;
    const activity = this.activityOf(key);
    const isDue = (): boolean => this.remaining?.has(key) === true;
    const isIdle = (): boolean => activity.running.size === 0;
    activity.isMoving = true;
    for (let patience = FIRST_PATIENCE_MS; isDue();) {
      await host.movers.acquire();
      activity.seals++;
      const isFree = await activity.until(() => isIdle() || !isDue(), patience);
      if (isFree && isDue()) await this.takeAway(key, activity, isDue);
      const blockers = [...activity.running];
      activity.seals--;
      host.movers.release();
      this.release(key, activity);
      if (isFree) continue;
      // A running call may be waiting for one that was held, or be a long stream. Holding is no use until it has ended.
      const since = now() - patience;
      await activity.until(() => !isDue() || !blockers.some((each) => activity.running.has(each)));
      patience = 2 * Math.max(patience, Math.min(now() - since, host.member.lease));
    }
    activity.isMoving = false;
    if (this.role === Role.Owner && host.takesCalls) this.unpark(key);
    this.dropIfQuiet(key, activity);
  }

  /** The key is sealed and idle. */
  private async takeAway(key: string, activity: Activity, isDue: () => boolean): Promise<void> {
    const { host, parked } = this;
    const { remaining } = this;
    if (!parked.has(key)) {
      void this.park(key, this.taker === null);
      while (!(await activity.until(() => activity.parking === null, 2 * host.member.lease))) {
        const why = 'has been stopping for two leases, so this call was not run: does its onStop() wait for the call?';
        const message = `${host.directory.describe(key)} ${why}`;
        for (const call of activity.held.splice(0)) call.fail(new RactorError(message));
      }
    }
    for (let ms = 5; parked.has(key) && isDue(); ms = Math.min(2 * ms, host.tick)) {
      if (!host.takesCalls || !(await this.sendOn(key))) await pause(ms);
    }
    if (!parked.has(key) && remaining?.delete(key)) void this.finishIfEmpty();
  }

  /** False if it is to be tried again. A snapshot that is of no use elsewhere comes back to life here, for onStop. */
  private async sendOn(key: string): Promise<boolean> {
    const { host, parked, taker } = this;
    const state = parked.get(key);
    let isTaken = false;
    try {
      isTaken = taker !== null && (await host.sendSnapshot(taker, this.epoch, key, state));
    } catch (error) {
      if (error instanceof Refused ? error.why !== 'foreign' : error instanceof WorkerLostError) return false;
      host.warnOnce('has a snapshot that cannot go to another member, so it is stopped instead', key, error);
    }
    if (parked.delete(key) && !isTaken && (await this.restore(key, state))) {
      await host.local.stop(key).catch((error) => host.stopFailed(key, error));
    }
    return true;
  }

  private async finishIfEmpty(): Promise<void> {
    const { host, epoch } = this;
    const { id } = host.directory.table;
    while (this.remaining?.size === 0 && epoch === this.epoch && !host.isOver) {
      try {
        return await host.directory.change((table) => table.id === id && finishHandOver(table, this.index, epoch));
      } catch {
        await pause(host.tick);
      }
    }
  }
}
