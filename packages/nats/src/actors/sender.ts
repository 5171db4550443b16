// The calling side. Calls to one key go out without waiting for each other, in a *run* that has one destination. A host
// that refuses a call refuses the rest of its run. When all of them are back, they go out again, in order, as a new run.
// Only a call that has certainly not run is ever sent twice.
import { AsyncResource } from 'node:async_hooks';
import { clearTimeout, now, type RealTimer, setTimeout } from '#runtime:basics';
import { UnreachableError, WorkerLostError } from '#runtime:errors';
import { PENDING, type Pending, Wait, type Waitable } from '#runtime:waits';
import { Refused } from '../member/refused.js';
import type { Directory } from './directory.js';
import type { Forwarding, Invocation, Route } from './hosted-call.js';
import { ignore } from './pacing.js';
import { holderOf, shardOf, type Table } from './table.js';

const FIRST_REST_MS = 4;
/** A lost holder is evicted well within this. */
const PATIENCE_LEASES = 2;

const OVERTAKEN = 'a later call has overtaken this one';

let lastRun = 0;

interface Run {
  readonly member: string;
  readonly route: Route;
  /** The shard's epoch in the caller's table, when the run began. */
  readonly epoch: number;
}

const isForwarding = (detail: unknown): detail is Forwarding =>
  Array.isArray(detail) && typeof detail[0] === 'string' && /^[\w-]+$/.test(detail[0]) && typeof detail[1] === 'number';

class KeyCall extends Wait<unknown> {
  /** Its thread and carried stores, for when it is sent later. */
  readonly origin = new AsyncResource('ActorCall');
  readonly madeAt = now();
  order = 0;
  sent: Wait<unknown> | null = null;

  constructor(
    private readonly sender: Sender,
    readonly invocation: Invocation,
  ) {
    super();
  }

  protected attempt(): Pending {
    this.sender.laneOf(this.invocation[0]).add(this);
    return PENDING;
  }

  protected override withdraw(): void {
    this.sent?.abort(undefined);
  }

  describe(): string {
    return `a call to ${this.sender.directory.describe(this.invocation[0])}`;
  }
}

/** The calls to one key that have no answer yet. At any time it is sending, waiting for a broken run, or resting. */
class Lane {
  private readonly directory: Directory;
  private readonly shard: number;
  private readonly inFlight = new Set<KeyCall>();
  private waiting: KeyCall[] = [];
  private run: Run | null = null;
  /** Why the run is broken. */
  private refusal: Refused | null = null;
  private lastOrder = 0;
  private lastAnswered = 0;
  /** The epoch in which calls are being refused, and since when. */
  private trouble = { epoch: -1, since: 0, restMs: 0 };
  /** Ends a rest, or the wait for a broken run. */
  private timer: RealTimer | null = null;

  constructor(
    private readonly sender: Sender,
    private readonly key: string,
  ) {
    this.directory = sender.directory;
    this.shard = shardOf(key);
  }

  private get epoch(): number {
    return this.directory.table.shards[this.shard][2];
  }

  add(call: KeyCall): void {
    call.order = ++this.lastOrder;
    if (call.order === 1) this.run = this.runToOwner();
    if (this.run !== null && this.refusal === null) return this.send(call, this.run);
    this.waiting.push(call);
    if (call.order === 1) this.takeRest('it has no host');
  }

  /** `gone` has the members that are no longer in it, each with whether it was evicted. */
  tableChanged(gone: Map<string, boolean>): void {
    if (this.run === null && this.epoch !== this.trouble.epoch) return this.resend(this.runToOwner());
    const wasEvicted = this.run === null ? undefined : gone.get(this.run.member);
    if (wasEvicted === undefined) return;
    this.breakRun(new Refused());
    // It may be frozen, and its callers need not wait to find that out.
    if (!wasEvicted) return;
    const message = `the member that had ${this.directory.describe(this.key)} lost its lease before it answered`;
    for (const call of this.inFlight) call.sent?.abort(new WorkerLostError(message));
  }

  private runToOwner(): Run | null {
    const { table } = this.directory;
    const owner = holderOf(table, table.shards[this.shard][0]);
    return owner === undefined ? null : this.runTo(owner.member, 0);
  }

  private runTo(member: string, sentOnAt: number): Run {
    return { member, route: [`${this.directory.member.id}.${++lastRun}`, sentOnAt], epoch: this.epoch };
  }

  private send(call: KeyCall, { member, route }: Run): void {
    const { directory } = this;
    this.inFlight.add(call);
    call.sent = directory.member.call(member, directory.callService, [...route, ...call.invocation]);
    call.sent.then(
      (value) => {
        this.lastAnswered = Math.max(this.lastAnswered, call.order);
        call.succeed(value);
        this.cameBack(call);
      },
      (error) => {
        if (!(error instanceof Refused)) {
          if (error instanceof WorkerLostError) directory.refreshSoon();
          else if (!call.isSettled) this.lastAnswered = Math.max(this.lastAnswered, call.order);
          call.fail(error);
        } else if (this.inFlight.has(call)) {
          this.breakRun(error);
          this.waiting.push(call);
        } else {
          call.fail(this.unreachable(OVERTAKEN));
        }
        this.cameBack(call);
      },
    );
  }

  /** A call that is not back after a lease is running, and may be waiting for one of those that wait for it. */
  private breakRun(refusal: Refused): void {
    if (this.refusal !== null) return;
    this.refusal = refusal;
    this.timer = setTimeout(() => this.regroup(), this.directory.member.lease);
  }

  private cameBack(call: KeyCall): void {
    call.sent = null;
    if (!this.inFlight.delete(call) || this.inFlight.size > 0) return;
    if (this.refusal === null) this.sender.drop(this.key);
    else this.regroup();
  }

  private regroup(): void {
    const refusal = this.refusal as Refused;
    clearTimeout(this.timer);
    this.inFlight.clear();
    const { route, epoch } = this.run as Run;
    this.run = this.refusal = null;
    this.waiting.sort((a, b) => a.order - b.order);
    // The network may drop a call and deliver the next.
    this.giveUp((each) => each.order < this.lastAnswered, OVERTAKEN);
    const { detail, why, message } = refusal;
    if (isForwarding(detail) && detail[1] > route[1]) return this.resend(this.runTo(detail[0], detail[1]));
    if (epoch !== this.epoch) return this.resend(this.runToOwner());
    if (why === 'foreign') this.giveUp(() => true, message);
    this.takeRest(why === 'refused' ? 'its host has no lease, or is handing it over' : message);
  }

  private resend(run: Run | null): void {
    clearTimeout(this.timer);
    if (run === null) return this.takeRest('it has no host');
    this.run = run;
    for (const call of this.waiting.splice(0)) {
      if (!call.isSettled) call.origin.runInAsyncScope(() => this.send(call, run));
    }
    if (this.inFlight.size === 0) this.sender.drop(this.key);
  }

  /** Until the table changes, or it is time for another try. */
  private takeRest(why: string): void {
    const { directory, epoch } = this;
    const { table, member } = directory;
    if (this.trouble.epoch !== epoch) this.trouble = { epoch, since: now(), restMs: FIRST_REST_MS };
    const { trouble } = this;
    const lease = Math.max(member.lease, holderOf(table, table.shards[this.shard][0])?.lease ?? 0);
    const longAgo = now() - PATIENCE_LEASES * lease;
    if (!member.isOnline) this.giveUp(() => true, new Refused(null, 'offline').message);
    this.giveUp((call) => Math.max(call.madeAt, trouble.since) < longAgo, why);
    if (this.waiting.length === 0) return this.sender.drop(this.key);
    const timer = (this.timer = setTimeout(() => this.resend(this.runToOwner()), trouble.restMs));
    trouble.restMs = Math.min(2 * trouble.restMs, lease / 8);
    directory.refresh().then(() => {
      if (this.timer !== timer || this.run !== null || directory.table.holders.some((holder) => !holder.isLeaving))
        return;
      this.giveUp(() => true, 'no member hosts these actors. A host calls cluster.actors(name, Class)');
    }, ignore);
  }

  private giveUp(isHopeless: (call: KeyCall) => boolean, why: string): void {
    for (const call of this.waiting) if (isHopeless(call)) call.fail(this.unreachable(why));
    this.waiting = this.waiting.filter((call) => !call.isSettled);
  }

  private unreachable(why: string): Error {
    return new UnreachableError(`cannot reach ${this.directory.describe(this.key)}: ${why}`);
  }
}

export class Sender {
  private readonly lanes = new Map<string, Lane>();
  private table: Table;

  constructor(readonly directory: Directory) {
    this.table = directory.table;
    directory.listeners.add(() => this.followTable());
  }

  call(...invocation: Invocation): Waitable<unknown> {
    return new KeyCall(this, invocation).start();
  }

  laneOf(key: string): Lane {
    let lane = this.lanes.get(key);
    if (lane === undefined) this.lanes.set(key, (lane = new Lane(this, key)));
    return lane;
  }

  drop(key: string): void {
    this.lanes.delete(key);
  }

  private followTable(): void {
    const { holders, evicted } = this.directory.table;
    const gone = new Map(this.table.holders.map(({ member, number }) => [member, evicted.includes(number)]));
    for (const { member } of holders) gone.delete(member);
    this.table = this.directory.table;
    for (const lane of this.lanes.values()) lane.tableChanged(gone);
  }
}
