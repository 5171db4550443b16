// A pool that this member offers. The queue group gives calls to members at random, so a member refuses a call for which
// it has no room. Its caller then keeps that call and says Want; each member answers with the Room that it has, and again
// whenever it has more. outbox.ts is that caller.
//
// A pool has room for the calls that it can run, and for as many more as it has ended in the last period. So quick calls
// queue here, where they cost no round trip, and slow ones at their caller, where any member can take them.
import { type Dispatcher, PoolCall, StreamCall } from '#ractor';
import { now, setTimeout } from '#runtime:basics';
import type { Member, Request, Service } from '../member/member.js';
import { Refused } from '../member/refused.js';
import { type Frame, Kind, LARGEST_NUMBER } from '../wire/frames.js';
import { tokenOf } from '../wire/subjects.js';

const PERIOD_MS = 50;
/** Room that a caller has not used by then goes to the next. */
const PROMISE_MS = 100;
const MOST_CALLERS = 10_000;

const FULL = new Refused();
const WITHDRAWN = new Refused(null, 'unserved');

export const serviceOf = (token: string): string => `p${token}`;

export class Offer implements Service {
  readonly token: string;
  private withdrawal: Promise<void> | null = null;
  /** The calls that it has admitted, oldest first, each with its pool call once the arguments have come. */
  private readonly calls = new Map<Request, PoolCall<unknown> | null>();
  private unstarted = 0;
  /** How many calls have ended in this period and in the last. */
  private endedNow = 0;
  private endedBefore = 0;
  /** The callers that wait for room, in turn, and how many calls each has. */
  private readonly wanting = new Map<string, number>();
  private readonly promises = new Map<string, { count: number; until: number }>();
  private promised = 0;
  private isSharing = false;
  private isReviewing = false;
  private readonly stopServing: () => void;
  private readonly stopHearing: (ms: number) => Promise<void>;
  private readonly leaveGroup: (ms: number) => Promise<void>;

  /** `pool` is held, since a pool that is collected closes. */
  constructor(
    private readonly member: Member,
    private readonly name: string,
    readonly pool: object,
    private readonly dispatcher: Dispatcher,
  ) {
    const { link } = member;
    this.token = tokenOf(name);
    this.leaveGroup = link.listen(link.subjects.call(this.token), 'pool');
    this.stopHearing = link.listen(link.subjects.want(this.token));
    this.stopServing = member.serve(serviceOf(this.token), this);
    member.pools.set(name, dispatcher.concurrency);
    member.listeners.add(this);
  }

  /** The pool's own callers count too. */
  private get taken(): number {
    return this.dispatcher.occupied + this.unstarted;
  }

  private get capacity(): number {
    const { concurrency, maxQueue } = this.dispatcher;
    return concurrency + Math.min(Math.max(this.endedNow, this.endedBefore), maxQueue);
  }

  private get room(): number {
    return Math.max(this.capacity - this.taken - this.promised, 0);
  }

  /** The offer of a pool that has been closed is withdrawn. */
  get isOpen(): boolean {
    if (this.dispatcher.isClosing) void this.withdraw();
    return this.withdrawal === null;
  }

  admit(request: Request): Refused | null {
    if (!this.isOpen) return WITHDRAWN;
    const promise = this.promised === 0 ? undefined : this.promises.get(request.origin.id);
    if (promise !== undefined && promise.count > 0) {
      promise.count--;
      this.promised--;
    }
    if (this.room === 0) return FULL;
    this.calls.set(request, null);
    this.unstarted++;
    if (!this.isReviewing) this.reviewLater();
    return null;
  }

  start(args: unknown[], request: Request): unknown {
    const { dispatcher } = this;
    if (dispatcher.isClosing) throw WITHDRAWN;
    const call = new (request.takesItems ? StreamCall : PoolCall)(dispatcher, args, undefined);
    this.calls.set(request, call);
    this.unstarted--;
    return call instanceof StreamCall ? call.items() : call.start();
  }

  ended(request: Request): void {
    const call = this.calls.get(request);
    this.calls.delete(request);
    if (call === null) this.unstarted--;
    else if (call?.cancelledAt === 0) this.endedNow++;
    if (this.wanting.size > 0) this.shareSoon();
  }

  received({ kind, from, id, a: count, name }: Frame): void {
    if (name !== this.token || kind === Kind.Room || !this.isOpen) return;
    if (kind === Kind.Used) this.release(from);
    if (count === 0) this.wanting.delete(from);
    else if (this.wanting.size < MOST_CALLERS) this.wanting.set(from, count);
    if (kind === Kind.Want) this.grant(from, this.promises.has(from) ? 0 : Math.min(count, this.room), id);
    else this.share();
    if (!this.isReviewing) this.reviewLater();
  }

  private release(caller: string): void {
    this.promised -= this.promises.get(caller)?.count ?? 0;
    this.promises.delete(caller);
  }

  /** After the other calls that end in this turn, so that their room goes out together. */
  private shareSoon(): void {
    if (this.isSharing) return;
    this.isSharing = true;
    void Promise.resolve().then(() => {
      this.isSharing = false;
      this.share();
    });
  }

  private share(): void {
    for (const [caller, count] of this.wanting) {
      if (this.room === 0 || !this.isOpen) return;
      if (!this.promises.has(caller)) this.grant(caller, Math.min(count, this.room), 0);
    }
  }

  private grant(caller: string, count: number, round: number): void {
    const { concurrency, maxQueue } = this.dispatcher;
    const { link } = this.member;
    if (count > 0) {
      this.wanting.delete(caller);
      this.promises.set(caller, { count, until: now() + PROMISE_MS });
      this.promised += count;
    }
    const spare = Math.min(Math.max(concurrency + maxQueue - this.taken - count, 0), LARGEST_NUMBER);
    link.publish(link.subjects.to(caller), link.frame(Kind.Room, round, count, spare, 0, this.token), `r${caller}`);
  }

  /** Room was given to a caller that has gone. */
  bounced(token: string): void {
    if (!token.startsWith('r')) return;
    this.release(token.slice(1));
    this.share();
  }

  private reviewLater(): void {
    this.isReviewing = true;
    setTimeout(() => this.review(), PERIOD_MS).unref();
  }

  private review(): void {
    this.endedBefore = this.endedNow;
    this.endedNow = 0;
    for (const [caller, { until }] of this.promises) if (until < now()) this.release(caller);
    if (this.taken > this.capacity) this.handBack();
    this.share();
    this.isReviewing = this.calls.size + this.endedBefore + this.promises.size + this.wanting.size > 0;
    if (this.isReviewing) this.reviewLater();
  }

  /** The calls have turned slow. Those that have not started go back to their callers, newest first. */
  private handBack(): void {
    for (const [request, call] of [...this.calls].reverse()) {
      if (this.taken <= this.capacity) return;
      if (!call?.takeBack()) continue;
      this.calls.delete(request);
      request.fail(FULL);
    }
  }

  /** The calls that it has go on. It refuses those that come until every caller has heard. */
  withdraw(): Promise<void> {
    return (this.withdrawal ??= this.leave());
  }

  private async leave(): Promise<void> {
    const { member } = this;
    member.pools.delete(this.name);
    member.listeners.delete(this);
    this.wanting.clear();
    this.stopServing();
    // Another server may be passing on a call for the group, which would be dropped if this member were no longer in it.
    await Promise.all([this.stopHearing(member.lease), member.roster.rollCall()]);
    await this.leaveGroup(member.lease);
  }

  closed(): void {
    void this.withdraw();
  }
}
