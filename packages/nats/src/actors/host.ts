// A member's share of the actors of one name: it keeps a lease, follows the table, and serves what both allow.
import { inspect } from 'node:util';
import { type ActorsControl, controlOf, isNotServed } from '#ractor';
import type { Actors } from '#ractor/index';
import { clearTimeout, monotonicNow, type RealTimer, setTimeout, warn } from '#runtime:basics';
import { ClosedError, invalidType, show, WorkerLostError } from '#runtime:errors';
import { Semaphore } from '#runtime/index';
import type { Member } from '../member/member.js';
import type { Directory } from './directory.js';
import { HostedCall, type Reception } from './hosted-call.js';
import { Lease, LeaseWatch, RENEWALS_PER_LEASE } from './lease.js';
import { Changes, ignore, inBackground, pause, shared } from './pacing.js';
import { Shard } from './shard.js';
import { persist } from './store.js';
import { addHolder, evict, holderWith, markLeaving, NOBODY, shardOf, SHARDS } from './table.js';

/** More keys than this wait for their turn to be handed over, and are served meanwhile. */
const MOVES_AT_ONCE = 256;

/**
 * ```text
 *            joins            no renewal            the deadline
 *   Outside ──────▶ Serving ─────────────▶ Stopping ────────────▶ Lapsed
 *      ▲             │   ▲                    │                     │
 *      │             │   └────────────────────┴──── renewed ────────┤
 *      └─────────────┴──────────────── revoked ─────────────────────┘
 * ```
 * While Stopping it takes no calls, and stops its actors in the time that is left. What runs at the deadline is dropped.
 */
const enum Standing {
  Outside,
  Serving,
  Stopping,
  Lapsed,
}

export class Host implements Reception {
  readonly member: Member;
  readonly control: ActorsControl;
  readonly tick: number;
  readonly movers = new Semaphore(MOVES_AT_ONCE);
  readonly streams = new Set<HostedCall>();
  /** Goes up when the lease is lost for good. */
  term = 0;
  isOver = false;
  private standing = Standing.Outside;
  private leaving: Promise<void> | null = null;
  private lease: Lease;
  private timer: RealTimer | null = null;
  private abandoning: Promise<void> = Promise.resolve();
  /** The table that it last joined, and its lease in that. */
  private joined: { tableId: string; leaseId: string } | null = null;
  private readonly watch: LeaseWatch;
  private isWatching = false;
  private readonly shards = Array.from({ length: SHARDS }, (_, index) => new Shard(this, index));
  /** The runs that have had a refusal, lately and before that. */
  private brokenRuns = [new Set<string>(), new Set<string>()];
  private readonly changes = new Changes();
  private readonly warnings = new Set<string>();
  private readonly withdrawals: (() => void)[] = [];

  constructor(
    readonly directory: Directory,
    readonly local: Actors<object>,
  ) {
    this.member = directory.member;
    this.control = controlOf(local);
    this.tick = this.member.lease / RENEWALS_PER_LEASE;
    this.lease = new Lease(directory);
    this.watch = new LeaseWatch(directory);
  }

  /** The timer may be late, as after a pause, so this asks the clock. */
  get takesCalls(): boolean {
    return this.standing === Standing.Serving && monotonicNow() < this.lease.takesCallsUntil;
  }

  /** Ends when it has its share, or soon if the others are slow to give it. */
  async open(): Promise<void> {
    const { member, directory } = this;
    const follow = (): void => this.followTable();
    directory.listeners.add(follow);
    this.withdrawals.push(
      () => directory.listeners.delete(follow),
      member.serve(directory.callService, { start: (args, request) => new HostedCall(this, request, args).start() }),
      member.serve(directory.snapshotService, { start: (args) => this.receiveSnapshot(args) }),
    );
    try {
      await persist(member, async () => {
        await directory.refresh();
        await this.renew();
        if (this.standing === Standing.Outside) throw new Error('the lease was lost at once');
      });
    } catch (error) {
      await this.end();
      throw error;
    }
    member.offers.add(directory.name);
    void this.keepLease();
    const isWaiting = ([owner, next]: readonly number[]): boolean => next === this.number && owner !== next;
    await this.changes.until(() => !directory.table.shards.some(isWaiting), Math.min(member.lease, 1000));
  }

  leave(): Promise<void> {
    this.changes.announce();
    return (this.leaving ??= inBackground(() => this.handOver()));
  }

  /** Without a store or a lease nothing can be handed over, and the actors are stopped here. */
  private async handOver(): Promise<void> {
    const { member, directory } = this;
    if (this.isOver) return;
    member.offers.delete(directory.name);
    const giveUpAt = monotonicNow() + member.lease;
    const isDone = (): boolean => {
      const self = holderWith(directory.table, this.lease.id);
      const isUnheard = self?.isLeaving === false && monotonicNow() > giveUpAt;
      return self === undefined || isUnheard || this.standing !== Standing.Serving || member.link.isClosed;
    };
    while (!isDone()) {
      directory.change((table) => markLeaving(table, this.lease.id)).catch(ignore);
      this.endStreams(member.lease, ClosedError, 'had stood still for a lease, so it was ended as its host left');
      await this.changes.until(isDone, this.tick);
    }
    await this.end();
  }

  /** A subscription, or a stream that is half read, would keep its actor from stopping for ever. */
  private endStreams(stillness: number, Failure: new (message: string) => Error, why: string): void {
    for (const call of this.streams) {
      if (call.stillness < stillness) continue;
      const what = `the stream ${call.method}() of ${this.directory.describe(call.key)}`;
      call.endStream(new Failure(`${what} ${why}: call it again`));
    }
  }

  private async end(): Promise<void> {
    this.isOver = true;
    if (this.standing === Standing.Serving) this.standing = Standing.Stopping;
    for (const shard of this.shards) shard.update(NOBODY);
    await this.local.close().catch((error: unknown) => warn(`onStop() failed:\n${inspect(error)}`));
    clearTimeout(this.timer);
    for (const withdraw of this.withdrawals) withdraw();
    if (!this.member.isOnline) return;
    // If it is still in the table, the others need not wait for its lease to end.
    await this.directory.change((table) => evict(table, this.lease.id)).then(() => this.lease.forget(), ignore);
  }

  private get number(): number {
    return holderWith(this.directory.table, this.lease.id)?.number ?? NOBODY;
  }

  // Calls

  admit(call: HostedCall): void {
    if (this.brokenRuns[0].has(call.run) || this.brokenRuns[1].has(call.run)) call.refuse();
    else this.shards[shardOf(call.key)].admit(call);
  }

  breakRun(run: string): void {
    this.brokenRuns[0].add(run);
  }

  /** The caller may know a newer table. */
  turnAway(call: HostedCall): void {
    if (this.takesCalls) this.directory.refreshSoon();
    call.refuse();
  }

  // Hand-over

  private readonly listKeys = shared(async () => {
    const keys = Array.from({ length: SHARDS }, () => [] as string[]);
    while (!this.isOver) {
      try {
        for (const key of await this.control.keys()) keys[shardOf(key)].push(key);
        break;
      } catch {
        // The workers are being shut down.
        await pause(this.tick);
      }
    }
    return keys;
  });

  async keysOf(shard: number): Promise<string[]> {
    return (await this.listKeys())[shard];
  }

  async sendSnapshot(taker: string, epoch: number, key: string, state: unknown): Promise<boolean> {
    return (await this.member.call(taker, this.directory.snapshotService, [epoch, key, state])) === true;
  }

  private receiveSnapshot([epoch, key, state]: unknown[]): Promise<boolean> {
    if (typeof key !== 'string') throw invalidType("the message is not an actor's snapshot");
    return this.shards[shardOf(key)].adopt(epoch, key, state);
  }

  /** Nobody waits for a stop that a hand-over has asked for. */
  stopFailed(key: string, error: unknown): void {
    if (!isNotServed(error)) warn(`onStop() of ${this.directory.describe(key)} failed:\n${inspect(error)}`);
  }

  warnOnce(what: string, key: string, error: unknown): void {
    if (this.warnings.has(what)) return;
    this.warnings.add(what);
    warn(`${this.directory.describe(key)} ${what}: ${error instanceof Error ? error.message : show(error)}`);
  }

  // The lease

  private async keepLease(): Promise<void> {
    for (let round = 1, began = monotonicNow(); ; round++) {
      await pause(Math.max(began + this.tick - monotonicNow(), 0));
      if (this.isOver) return;
      began = monotonicNow();
      try {
        await this.renew();
        void this.lookAround();
      } catch {
        this.watch.restart();
      }
      // By then the sender of a run has had its refusal, or has given this member up.
      if (round % (2 * RENEWALS_PER_LEASE) === 0) this.brokenRuns = [new Set(), this.brokenRuns[0]];
    }
  }

  /** A renewal does not wait for this. */
  private async lookAround(): Promise<void> {
    if (this.isWatching || this.standing !== Standing.Serving) return;
    this.isWatching = true;
    try {
      await this.directory.refresh();
      await this.watch.look(this.lease.id);
    } catch {
      this.watch.restart();
    }
    this.isWatching = false;
  }

  private async renew(): Promise<void> {
    const { lease } = this;
    const { deadline } = lease;
    if (!(await lease.renew())) return this.lose(lease);
    if (this.standing === Standing.Outside) await this.join(lease);
    // Workers may have refused calls since the deadline, and those behind them must not run.
    else if (monotonicNow() >= deadline) this.lapse();
    await this.abandoning;
    if (lease !== this.lease || this.isOver || this.number === NOBODY) return;
    const wasServing = this.standing === Standing.Serving;
    this.standing = Standing.Serving;
    this.control.serveUntil(lease.deadline);
    this.at(lease.takesCallsUntil, () => this.stopActors(lease.deadline));
    if (wasServing) return;
    this.followTable();
    for (const shard of this.shards) shard.review();
  }

  private async join(lease: Lease): Promise<void> {
    const { directory, member, joined } = this;
    if (this.leaving !== null) return;
    await directory.refresh();
    if (joined !== null && joined.tableId !== directory.table.id) {
      // The store has lost its data, and with it the leases that others may still be using.
      this.joined = null;
      return pause(member.lease);
    }
    await this.abandoning;
    await directory.change((table) => {
      if (joined !== null && joined.leaseId !== lease.id) evict(table, joined.leaseId);
      addHolder(table, { member: member.id, leaseId: lease.id, lease: member.lease });
    });
    this.joined = { tableId: directory.table.id, leaseId: lease.id };
  }

  private followTable(): void {
    const { number } = this;
    if (this.standing !== Standing.Outside && !this.isOver) {
      if (number === NOBODY && this.leaving === null) this.lose(this.lease);
      else for (const shard of this.shards) shard.update(number);
    }
    this.changes.announce();
  }

  private at(time: number, action: () => void): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(action, Math.max(time - monotonicNow(), 0)).unref();
  }

  private stopActors(deadline: number): void {
    if (monotonicNow() >= deadline) return this.lapse();
    this.at(deadline, () => this.lapse());
    this.suspend(Standing.Stopping);
    this.endStreams(0, WorkerLostError, 'was ended, since its host could not renew its lease');
    const isDue = (): boolean => this.standing === Standing.Stopping && !this.isOver;
    void this.listKeys().then((keys) => {
      for (const [index, shard] of this.shards.entries()) for (const key of keys[index]) void shard.stop(key, isDue);
    });
  }

  private lapse(): void {
    if (this.standing === Standing.Lapsed || this.standing === Standing.Outside) return;
    clearTimeout(this.timer);
    this.control.serveUntil(0);
    this.abandoning = this.control.abandon().catch(ignore);
    this.suspend(Standing.Lapsed);
  }

  private suspend(standing: Standing): void {
    if (this.standing === Standing.Serving && !this.isOver) {
      const { name } = this.directory;
      warn(`this member could not renew its lease on ${show(name)} in time, and serves none of them until it has one`);
    }
    this.standing = standing;
    this.watch.restart();
    for (const shard of this.shards) shard.review();
    this.changes.announce();
  }

  /** Its shards are, or will be, another's. It joins again under a new lease. */
  private lose(lease: Lease): void {
    if (lease !== this.lease) return;
    this.lapse();
    this.standing = Standing.Outside;
    this.term++;
    this.lease = new Lease(this.directory);
    for (const shard of this.shards) shard.update(NOBODY);
    this.changes.announce();
  }
}
