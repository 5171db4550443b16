// The caller's side of the wire. A trip is one sending of a call, and has an id of its own, so that nothing that is late
// for one trip can be taken for the next. callers.ts is the other side.
//
// A trip holds a lease, which each word about it renews. The member lists its trips at every tick, so a trip runs out
// whatever the cause: the member is dead, frozen or cut off, or NATS has dropped the call or its answer.
import { RactorError, UnreachableError, WorkerLostError } from '#runtime:errors';
import { fromWire, toWire, type WireOptions } from '#runtime:wire';
import { type Frame, Kind, PartFlag, What } from '../wire/frames.js';
import { Pieces, tooLarge } from '../wire/pieces.js';
import { type Clock, LOST_AFTER } from './clock.js';
import type { Connection } from './connection.js';
import { Refused } from './refused.js';
import { stoodStill, StreamWindow } from './stream-window.js';

/** A live member has listed a trip after two ticks at most. */
const OVERDUE_AFTER = 3;
export const PIECES_PER_PULL = 8;

/** Who hears of a trip. One of the last four is called, unless the trip is cancelled. */
export interface Traveller {
  opened(trip: Trip): void;
  received(item: unknown, size: number): void;
  overdue(): void;
  succeed(result: unknown): void;
  fail(error: unknown): void;
  refused(refusal: Refused): void;
  /** It may have run. */
  vanished(error: WorkerLostError): void;
}

export class Trip {
  heardAt: number;
  readonly window = new StreamWindow();
  /** How many parts have come. */
  private parts = 0;
  private pieces: Pieces | null = null;

  constructor(
    private readonly trips: Trips,
    readonly id: number,
    public traveller: Traveller,
    /** Null while only the server knows which member of the queue group has it. */
    public member: string | null,
    private readonly args: Uint8Array,
  ) {
    this.heardAt = trips.clock.ticks;
  }

  credit(items: number, bytes: number): void {
    this.window.takenItems += items;
    this.window.takenBytes += bytes;
    this.acknowledge(this.parts);
  }

  /** `sent` parts should have come by now. */
  acknowledge(sent: number): void {
    const { parts, window } = this;
    const kind = sent > parts ? Kind.Missing : Kind.Ack;
    this.send(this.trips.connection.frame(kind, this.id, parts, window.takenItems, window.takenBytes));
  }

  /** If this is dropped, the member learns the same when it next lists the trip. */
  cancel(): void {
    if (this.trips.end(this)) this.send(this.trips.connection.frame(Kind.Cancel, this.id));
  }

  passProbe(probe: unknown): void {
    const { frame, pieceSize } = this.trips.connection;
    const body = toWire(probe, { maxBytes: Infinity });
    if (body.length <= pieceSize) this.send(frame(Kind.Probe, this.id, 0, 0, 0, '', body));
  }

  private send(frame: Uint8Array): void {
    const { connection } = this.trips;
    connection.publish(this.member === null ? connection.subjects.all : connection.subjects.to(this.member), frame);
  }

  sendPieces(from: number): void {
    const { frame, pieceSize } = this.trips.connection;
    const end = Math.min(this.args.length, from + PIECES_PER_PULL * pieceSize);
    for (let at = from; at < end; at += pieceSize) {
      this.send(frame(Kind.Piece, this.id, at, 0, 0, '', this.args.subarray(at, at + pieceSize)));
    }
  }

  takePart({ a: number, b: total, c: flags, body }: Frame): void {
    // After a gap, the member's next list has the rest sent again.
    if (number !== this.parts) return;
    this.parts++;
    const what: What = flags & PartFlag.What;
    const { limit } = this.trips;
    let value: unknown;
    try {
      if (total > limit.maxBytes) throw tooLarge(what === What.Item ? 'an item' : 'the answer', total, limit.maxBytes);
      const whole = body.length === total ? body : (this.pieces ??= new Pieces(total)).add(body);
      if (whole === null) return this.acknowledge(0);
      this.pieces = null;
      value = fromWire(whole, limit);
    } catch (error) {
      this.cancel();
      return this.traveller.fail(error);
    }
    if (what >= What.Result) return this.finish(what, value, (flags & PartFlag.Confirm) !== 0);
    if (flags & PartFlag.Confirm) this.acknowledge(0);
    if (what === What.Item) this.traveller.received(value, this.window.add(total));
    else this.traveller.opened(this);
  }

  private finish(what: What, value: unknown, mustConfirm: boolean): void {
    const { traveller } = this;
    if (mustConfirm) this.cancel();
    else this.trips.end(this);
    if (what === What.Result) traveller.succeed(value);
    else if (what === What.Refused) traveller.refused(new Refused(value));
    else if (what === What.Unserved) traveller.refused(new Refused(null, 'unserved'));
    else if (value instanceof WorkerLostError) traveller.vanished(value);
    else traveller.fail(value instanceof UnreachableError ? ranAllTheSame(value) : value);
  }

  giveUp(why: string): void {
    this.cancel();
    this.traveller.vanished(new WorkerLostError(`${why}, so the call may or may not have run`));
  }
}

/** To its caller, UnreachableError would mean that this call had not run. */
const ranAllTheSame = (cause: Error): Error =>
  new RactorError(`the call ran, and failed with an UnreachableError of its own: ${cause.message}`, { cause });

export class Trips {
  private readonly open = new Map<number, Trip>();
  private lastId = 0;

  constructor(
    readonly connection: Connection,
    readonly clock: Clock,
    readonly limit: WireOptions,
    private readonly lease: number,
  ) {}

  /** Sends a call to a member, or to whoever takes it from a subject. Null if there is no connection. */
  begin(
    traveller: Traveller,
    member: string | null,
    subject: string,
    service: string,
    args: Uint8Array,
    flags: number,
  ): Trip | null {
    const { connection } = this;
    let id = this.lastId;
    do id = (id % 2 ** 30) + 1;
    while (this.open.has(id));
    this.lastId = id;
    const first = args.length > connection.pieceSize ? args.subarray(0, connection.pieceSize) : args;
    const frame = connection.frame(Kind.Call, id, this.lease, args.length, flags, service, first);
    if (!connection.publish(subject, frame, id)) return null;
    const trip = new Trip(this, id, traveller, member, args);
    this.open.set(id, trip);
    return trip;
  }

  /** False if it had ended. */
  end(trip: Trip): boolean {
    return this.open.delete(trip.id);
  }

  received(frame: Frame): void {
    if (frame.kind === Kind.Holding) return this.checkList(frame);
    const trip = this.renew(frame.id, frame.from);
    if (frame.kind === Kind.Part) trip?.takePart(frame);
    else trip?.sendPieces(frame.a);
    if (trip === undefined && (frame.kind === Kind.Pull || frame.c & PartFlag.Confirm))
      this.disown(frame.id, frame.from);
  }

  private checkList({ from, body }: Frame): void {
    for (let at = 0; at + 8 <= body.length; at += 8) {
      const id = body.readUInt32LE(at);
      const trip = this.renew(id, from);
      if (trip === undefined) this.disown(id, from);
      else trip.acknowledge(body.readUInt32LE(at + 4));
    }
  }

  private renew(id: number, member: string): Trip | undefined {
    const trip = this.open.get(id);
    if (trip === undefined || (trip.member ??= member) !== member) return undefined;
    trip.heardAt = this.clock.ticks;
    return trip;
  }

  private disown(id: number, member: string): void {
    const { connection } = this;
    connection.publish(connection.subjects.to(member), connection.frame(Kind.Cancel, id));
  }

  bounced(id: number, refusal: Refused): void {
    const trip = this.open.get(id);
    if (trip !== undefined && this.end(trip)) trip.traveller.refused(refusal);
  }

  tick(): void {
    for (const trip of this.open.values()) {
      const silence = this.clock.ticks - trip.heardAt;
      if (silence === OVERDUE_AFTER) trip.traveller.overdue();
      if (silence < LOST_AFTER) continue;
      const who = trip.member === null ? 'the member that was sent the call' : `member ${trip.member}`;
      trip.giveUp(`${who} has not been heard from within the lease of ${this.lease} ms`);
    }
  }

  endStillStreams(): void {
    for (const trip of this.open.values()) if (trip.window.hasStoodStill()) trip.traveller.fail(stoodStill());
  }

  close(): void {
    for (const trip of this.open.values()) trip.giveUp('the connection to NATS was closed before the answer came');
  }
}
