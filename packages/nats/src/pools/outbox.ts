// This member's calls to one name. They go to the queue group while that has room. Otherwise they wait here, unsent, for
// the Room that members announce: see offer.ts.
import { setTimeout } from '#runtime:basics';
import { PoolFullError, UnreachableError } from '#runtime:errors';
import { Fifo } from '#runtime:scheduler';
import { LOST_AFTER, TICKS_PER_LEASE } from '../member/clock.js';
import type { Member, MemberListener } from '../member/member.js';
import type { Refused } from '../member/refused.js';
import type { Profile } from '../member/roster.js';
import { type Frame, Kind } from '../wire/frames.js';
import { tokenOf } from '../wire/subjects.js';

/** Beyond either, calls are sent only for Room. A server cuts off a member that is sent more than it can read. */
const MOST_CALLS = 4096;
const MOST_BYTES = 4 * 1024 * 1024;
/** How long it may take for servers to tell each other of a new offer. */
const SECOND_LOOK_MS = 50;
/** A frozen member stays in the queue group until the server's pings go unanswered: by default, for six minutes. */
const FROZEN_MS = 600_000;

export interface OutboxCall {
  readonly size: number;
  readonly isSettled: boolean;
  /** A call of `map` waits however full the pools are. */
  readonly obeysMaxQueue: boolean;
  /** One with retries waits a lease for a connection or an offer. */
  readonly isPatient: boolean;
  place: Place;
  /** When it began to wait: the outbox's round, and the member's tick. */
  round: number;
  since: number;
  sendTo(member: string | null, subject?: string): void;
  /** It has not run, or not this time. */
  notRun(error: Error): void;
}

export const enum Place {
  Nowhere,
  Waiting,
  Sent,
}

export class Outbox implements MemberListener {
  readonly token: string;
  /** The members that offer it, and their concurrency in all. */
  private offerers: string[] = [];
  concurrency = 0;
  /** Calls that are settled stay until they reach the front. */
  private waiting = new Fifo<OutboxCall>();
  private waitingCount = 0;
  private sentCount = 0;
  private sentBytes = 0;
  private readonly group: string;
  /** Until this tick the group may have a member that has gone, so calls go to members by their ids. */
  private avoidsGroupUntil = 0;
  /** While a roll call looks for that member, calls go only to those that announce Room. */
  private isInDoubt = false;
  private checkedAt = -Infinity;
  private heardAt = 0;
  private reconnectedAt = -Infinity;
  /** The last Want, who has yet to answer it, and how many more calls the others' queues would take. */
  private round = 0;
  private unanswered: Set<string> | null = null;
  private spare = 0;
  private lastSpare = 0;
  /** The round that is a second look, after nobody was found. */
  private secondLook = 0;

  constructor(
    readonly member: Member,
    readonly name: string,
    private readonly onIdle: () => void,
  ) {
    this.token = tokenOf(name);
    this.group = member.link.subjects.call(this.token);
    member.listeners.add(this);
    member.roster.listeners.add((before, after) => this.rosterChanged(before, after));
    this.findOfferers();
  }

  get isIdle(): boolean {
    return this.waitingCount + this.sentCount === 0;
  }

  route(call: OutboxCall): void {
    const { member, offerers } = this;
    if (!member.isOnline) return this.offline(call);
    const isClear = this.waitingCount === 0 && this.sentCount < MOST_CALLS && this.sentBytes < MOST_BYTES;
    if (!isClear || this.isInDoubt) this.wait(call);
    else if (member.clock.ticks >= this.avoidsGroupUntil) this.send(call, null);
    else if (offerers.length > 0) this.send(call, offerers[Math.floor(Math.random() * offerers.length)]);
    else this.wait(call);
  }

  private send(call: OutboxCall, member: string | null): void {
    call.place = Place.Sent;
    this.sentCount++;
    this.sentBytes += call.size;
    call.sendTo(member, member === null ? this.group : undefined);
  }

  /** Takes it out of the outbox's counts. */
  remove(call: OutboxCall): void {
    if (call.place === Place.Sent) {
      this.sentCount--;
      this.sentBytes -= call.size;
    } else if (call.place === Place.Waiting && --this.waitingCount === 0) {
      this.waiting.clear();
    }
    call.place = Place.Nowhere;
  }

  ended(call: OutboxCall): void {
    this.remove(call);
    if (this.isIdle) this.onIdle();
  }

  refused(call: OutboxCall, { why }: Refused, isFirst: boolean): void {
    this.remove(call);
    if (why === 'offline') return this.offline(call);
    if (why === 'foreign') this.avoidGroup(FROZEN_MS);
    // In a large cluster another member is likely to be free, and trying one costs less than asking all.
    if (why === 'refused' && isFirst && this.sentCount + 2 < this.offerers.length) this.route(call);
    else this.wait(call);
  }

  private offline(call: OutboxCall): void {
    if (call.isPatient && !this.member.link.isClosed) this.wait(call);
    else call.notRun(this.unreachable('there is no connection to NATS'));
  }

  wait(call: OutboxCall): void {
    this.remove(call);
    call.place = Place.Waiting;
    call.round = this.round;
    call.since = this.member.clock.ticks;
    this.waiting.push(call);
    if (++this.waitingCount === 1) this.ask();
    else if (call.obeysMaxQueue && this.unanswered === null && this.waitingCount > this.lastSpare) this.ask();
  }

  private ask(): void {
    const { link } = this.member;
    this.unanswered = new Set(this.offerers);
    this.spare = 0;
    const want = link.frame(Kind.Want, ++this.round, this.waitingCount, 0, 0, this.token);
    link.publish(link.subjects.want(this.token), want, `w${this.token}`);
  }

  received({ kind, from, id: round, a: room, b: spare, name }: Frame): void {
    if (kind !== Kind.Room || name !== this.token) return;
    const { link, clock, roster } = this.member;
    this.heardAt = clock.ticks;
    if (!roster.members.has(from)) this.check();
    let unused = room;
    for (let bytes = 0; unused > 0 && this.waitingCount > 0 && bytes < MOST_BYTES && link.isOnline;) {
      const call = this.waiting.shift();
      if (call.isSettled) continue;
      unused--;
      bytes += call.size;
      this.remove(call);
      this.send(call, from);
      if (call.place === Place.Waiting) break;
    }
    if (room > 0) link.publish(link.subjects.to(from), link.frame(Kind.Used, 0, this.waitingCount, 0, 0, this.token));
    if (round !== this.round || this.unanswered === null) return;
    this.spare += spare + unused;
    if (this.unanswered.delete(from) && this.unanswered.size === 0) this.endRound();
  }

  /** Every member has said how many calls may wait. Calls that came after the question are judged by the next. */
  private endRound(): void {
    let left = (this.lastSpare = this.spare);
    this.unanswered = null;
    if (this.waitingCount <= left) return;
    let hasLater = false;
    const isExcess = ({ obeysMaxQueue, round }: OutboxCall): boolean => {
      hasLater ||= obeysMaxQueue && round === this.round;
      return obeysMaxQueue && round < this.round && left-- <= 0;
    };
    const what = `the queue of every member that offers ${JSON.stringify(this.name)} is at its maxQueue`;
    this.failWaiting(isExcess, () => new PoolFullError(`${what}: wait for earlier calls, or use map()`));
    if (hasLater) this.ask();
  }

  private failWaiting(isChosen: (call: OutboxCall) => boolean, error: () => Error): void {
    const { waiting } = this;
    const chosen: OutboxCall[] = [];
    this.waiting = new Fifo();
    while (waiting.size > 0) {
      const call = waiting.shift();
      if (call.isSettled) continue;
      if (isChosen(call)) chosen.push(call);
      else this.waiting.push(call);
    }
    for (const call of chosen) call.notRun(error());
  }

  /** A Want has found nobody, or a member of another version. */
  bounced(token: string, refusal: Refused): void {
    if (token !== `w${this.token}` || this.waitingCount === 0) return;
    const { clock, roster } = this.member;
    const isForeign = refusal.why === 'foreign';
    // After a restart of the server, the others may take longer than this member to come back.
    if (clock.ticks - this.reconnectedAt < LOST_AFTER || (isForeign && this.offerers.length > 0)) return;
    if (this.secondLook !== this.round) return void setTimeout(() => this.lookAgain(), SECOND_LOOK_MS).unref();
    for (const member of this.offerers) roster.drop(member);
    const why = isForeign ? refusal.message : 'nobody offers it. Call cluster.offer() in some member first';
    this.failWaiting(
      ({ isPatient, round }) => !isPatient && round < this.round,
      () => this.unreachable(why),
    );
    if (this.waiting.size > 0 && this.waiting.at(this.waiting.size - 1).round === this.round) this.ask();
  }

  private lookAgain(): void {
    if (this.waitingCount === 0) return;
    this.ask();
    this.secondLook = this.round;
  }

  tick(): void {
    if (this.waitingCount === 0) return;
    const { clock, lease, isOnline } = this.member;
    if (clock.ticks - this.heardAt >= LOST_AFTER) {
      const why = isOnline ? 'no member that offers it has answered' : 'there has been no connection to NATS';
      this.failWaiting(
        ({ since }) => clock.ticks - since >= LOST_AFTER,
        () => this.unreachable(`${why} within the lease of ${lease} ms`),
      );
    }
    if (this.unanswered?.size) this.check();
    if (this.waitingCount > 0) this.ask();
  }

  /** A call has had no word of its member for too long. */
  doubt(): void {
    this.avoidGroup(FROZEN_MS);
    if (this.isInDoubt) return;
    this.isInDoubt = true;
    void this.member.roster.rollCall().then(() => (this.isInDoubt = false));
  }

  /** Looks for members that have gone or come back, but not more than once in a lease. */
  check(): void {
    const { clock, roster } = this.member;
    if (clock.ticks - this.checkedAt < TICKS_PER_LEASE) return;
    this.checkedAt = clock.ticks;
    void roster.rollCall();
  }

  private avoidGroup(ms: number): void {
    const { ticks, period } = this.member.clock;
    this.avoidsGroupUntil = Math.max(this.avoidsGroupUntil, ticks + 1 + ms / period);
  }

  private rosterChanged(before: Profile | undefined, after: Profile | undefined): void {
    const concurrency = after?.pools.get(this.name);
    if (before?.pools.get(this.name) === concurrency) return;
    this.findOfferers();
    if (concurrency === undefined) this.avoidGroup(after === undefined ? FROZEN_MS : this.member.lease);
    if (this.waitingCount > 0) this.ask();
  }

  private findOfferers(): void {
    const offering = [...this.member.roster.members].filter(([, { pools }]) => pools.has(this.name));
    this.offerers = offering.map(([id]) => id);
    this.concurrency = offering.reduce((sum, [, { pools }]) => sum + (pools.get(this.name) as number), 0);
  }

  reconnected(): void {
    this.reconnectedAt = this.member.clock.ticks;
    if (this.waitingCount > 0) this.ask();
  }

  closed(): void {
    this.failWaiting(
      () => true,
      () => this.unreachable('the connection to NATS was closed'),
    );
  }

  private unreachable(why: string): Error {
    const { name, member } = this;
    return new UnreachableError(
      `a call to ${JSON.stringify(name)} in cluster ${JSON.stringify(member.name)} was not run: ${why}`,
    );
  }
}
