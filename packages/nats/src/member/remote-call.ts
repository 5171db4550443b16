// A call whose transport is NATS. It may make several trips: a subclass says where each goes.
import { Call, Inbox } from '#runtime:calls';
import type { WorkerLostError } from '#runtime:errors';
import { PENDING, type Pending, type Sequence, type WaitState } from '#runtime:waits';
import { writeArguments } from '../wire/arguments.js';
import { CallFlag, NO_BODY } from '../wire/frames.js';
import { Refused } from './refused.js';
import type { Traveller, Trip, Trips } from './trips.js';

export abstract class RemoteCall<T> extends Call<T> implements Traveller {
  protected trip: Trip | null = null;
  /** Set if it is known to be a stream. Otherwise a stream is its result, as a Sequence. */
  protected inbox: Inbox<unknown> | null = null;
  private bytes: Uint8Array = NO_BODY;
  private flags = 0;
  private readonly trips: Trips;

  constructor(
    { trips }: { readonly trips: Trips },
    private readonly service: string,
    private args: readonly unknown[] | null,
  ) {
    super();
    this.trips = trips;
  }

  /** Calls `sendTo`, now or later. */
  protected abstract route(): void;

  /** The last trip has certainly not run it. This sends it again, or fails it. */
  abstract refused(refusal: Refused): void;

  protected get takesItems(): boolean {
    return true;
  }

  /** The size of its arguments. */
  get size(): number {
    return this.bytes.length;
  }

  protected attempt(): Pending {
    const { args } = this;
    this.args = null;
    if (args !== null) {
      const { bytes, hasStores } = writeArguments(args, this.trips.limit);
      this.bytes = bytes;
      this.flags = (this.takesItems ? CallFlag.TakesItems : 0) | (hasStores ? CallFlag.Stores : 0);
    }
    this.route();
    return PENDING;
  }

  sendTo(member: string | null, subject = this.trips.connection.subjects.to(member as string)): void {
    if (this.isSettled) return;
    if (member !== null && this.trips.connection.departed.has(member)) return this.refused(new Refused(null, 'absent'));
    this.trip = this.trips.begin(this, member, subject, this.service, this.bytes, this.flags);
    if (this.trip === null) this.refused(new Refused(null, 'offline'));
  }

  /** Starts it as a stream. */
  items<Y>(): Sequence<Y> {
    return (this.inbox = new Inbox<Y>()).open(this);
  }

  opened(trip: Trip): void {
    if (this.inbox !== null) return;
    const rest = new RestOfStream(this.trips, trip);
    this.trip = null;
    this.succeed(this.task.context.runInAsyncScope(() => rest.items()) as T);
    if (!rest.isStarted) trip.cancel();
  }

  received(item: unknown, size: number): void {
    this.inbox?.add(item, size);
  }

  overdue(): void {}

  passProbe(probe: unknown): void {
    this.trip?.passProbe(probe);
  }

  vanished(error: WorkerLostError): void {
    this.fail(error);
  }

  override credit(items: number, bytes: number): void {
    this.trip?.credit(items, bytes);
  }

  protected override settle(state: WaitState, outcome: unknown): void {
    if (this.isSettled) return;
    this.trip?.cancel();
    this.trip = null;
    this.bytes = NO_BODY;
    super.settle(state, outcome);
    this.inbox?.end(state, outcome);
  }

  describe(): string {
    return `a call to ${this.trip?.member ? `member ${this.trip.member}` : 'a member'} of a cluster`;
  }
}

/** One trip to one member. It fails with the `Refused` if that has not run it. */
export class MemberCall<T = unknown> extends RemoteCall<T> {
  constructor(
    member: { readonly trips: Trips },
    private readonly target: string,
    service: string,
    args: readonly unknown[],
  ) {
    super(member, service, args);
  }

  protected route(): void {
    this.sendTo(this.target);
  }

  refused(refusal: Refused): void {
    this.fail(refusal);
  }
}

/** Takes over the trip of a call whose result has turned out to be a stream. */
class RestOfStream extends RemoteCall<void> {
  constructor(trips: Trips, trip: Trip) {
    super({ trips }, '', null);
    this.trip = trip;
    trip.traveller = this;
  }

  protected route(): void {}

  refused(refusal: Refused): void {
    this.fail(refusal);
  }
}
