// The served side of the wire: a record for each member that has calls here. trips.ts is the other side.
//
// At each tick of the shorter of their two leases, this member lists the calls that it has, and the caller answers for each.
// That renews the lease on both sides, and makes up for any cancel, credit or part that NATS has dropped.
import { WorkerLostError } from '#runtime:errors';
import { Fifo, skipSpin } from '#runtime:scheduler';
import type { WireOptions } from '#runtime:wire';
import { type Frame, Kind } from '../wire/frames.js';
import { Clock, LOST_AFTER, SHORTEST_LEASE } from './clock.js';
import type { Connection } from './connection.js';
import { type Origin, Request, type Service } from './request.js';
import { stoodStill } from './stream-window.js';

/** With pieces of 256 KB this is far below the 64 MB at which a server cuts off a slow consumer. */
const MOST_HEAVY_PARTS = 16;

class Caller implements Origin {
  readonly requests = new Map<number, Request>();
  private readonly subject: string;
  private readonly clock: Clock;
  private heardAt = 0;
  /** Calls start in order, so these wait for the first of them: for its pieces, or to be confirmed. */
  private readonly arriving = new Fifo<Request>();
  /** Calls that came in a pause of this process. Their caller may long since have given them up. */
  private readonly unconfirmed = new Set<Request>();
  private heavyParts = 0;
  private readonly held = new Set<Request>();

  constructor(
    private readonly callers: Callers,
    readonly id: string,
    readonly connection: Connection,
    readonly limit: WireOptions,
    lease: number,
  ) {
    this.subject = connection.subjects.to(id);
    this.clock = new Clock(lease, () => this.tick());
  }

  send(frame: Uint8Array): boolean {
    return this.connection.publish(this.subject, frame);
  }

  take(frame: Frame, service: Service | undefined, mayBeStale: boolean): void {
    if (this.requests.has(frame.id)) return;
    const request = new Request(this, frame);
    this.heardAt = this.clock.ticks;
    this.requests.set(request.id, request);
    if (!request.admit(service, frame)) return;
    if (this.arriving.size === 0 && request.hasArguments && !mayBeStale) return request.start();
    this.arriving.push(request);
    if (mayBeStale) {
      this.unconfirmed.add(request);
      this.list([request]);
    }
    this.advance();
  }

  received(frame: Frame): void {
    const request = this.requests.get(frame.id);
    if (request === undefined) return;
    this.heardAt = this.clock.ticks;
    this.unconfirmed.delete(request);
    if (frame.kind === Kind.Cancel) request.cancel();
    else if (frame.kind === Kind.Piece) request.takePiece(frame);
    else if (frame.kind === Kind.Probe) request.takeProbe(frame);
    else request.acknowledged(frame);
    this.advance();
  }

  private advance(): void {
    const { arriving } = this;
    while (arriving.size > 0) {
      const request = arriving.at(0);
      if (!request.isOver && this.unconfirmed.has(request)) return;
      if (!request.isOver && !request.hasArguments) return request.pull(false);
      arriving.shift();
      if (!request.isOver) request.start();
    }
  }

  takeTurn(request: Request): boolean {
    const isFree = this.heavyParts < MOST_HEAVY_PARTS;
    if (isFree) this.heavyParts++;
    else this.held.add(request);
    return isFree;
  }

  endTurns(count: number): void {
    this.heavyParts -= count;
    for (const request of this.held) {
      if (this.heavyParts >= MOST_HEAVY_PARTS) return;
      this.held.delete(request);
      request.flush();
    }
  }

  forget(request: Request): void {
    this.requests.delete(request.id);
    if (this.requests.size > 0) return;
    // The next call comes by the socket, and the server that must pass this answer on may need the core.
    skipSpin();
    this.callers.onIdle?.();
  }

  private tick(): void {
    if (this.requests.size > 0 && this.clock.ticks - this.heardAt < LOST_AFTER) this.catchUp();
    else this.close('the member had not heard from the caller within the lease, and cancelled the call');
  }

  catchUp(): void {
    this.advance();
    if (this.arriving.size > 0) this.arriving.at(0).pull(true);
    for (const request of this.requests.values()) request.flush();
    this.list([...this.requests.values()]);
  }

  private list(requests: Request[]): void {
    const most = this.connection.pieceSize >> 3;
    for (let first = 0; first < requests.length; first += most) {
      const some = requests.slice(first, first + most);
      const body = Buffer.allocUnsafe(8 * some.length);
      for (const [i, request] of some.entries()) {
        request.isListed = true;
        body.writeUInt32LE(request.id, 8 * i);
        body.writeUInt32LE(request.sent >>> 0, 8 * i + 4);
      }
      this.send(this.connection.frame(Kind.Holding, 0, 0, 0, 0, '', body));
    }
  }

  /** A caller that is only paused finds the error when it goes on. */
  close(why: string): void {
    this.clock.stop();
    this.callers.records.delete(this.id);
    // Newest first, so that no pool goes on to a call that is about to be cancelled.
    for (const request of [...this.requests.values()].reverse()) {
      request.fail(new WorkerLostError(why));
      request.cancel();
    }
  }
}

export class Callers {
  readonly services = new Map<string, Service>();
  readonly records = new Map<string, Caller>();
  /** Called when a caller's last call has gone. */
  onIdle: (() => void) | null = null;

  constructor(
    private readonly connection: Connection,
    private readonly limit: WireOptions,
    private readonly lease: number,
  ) {}

  /** How many calls it has. */
  get load(): number {
    let load = 0;
    for (const { requests } of this.records.values()) load += requests.size;
    return load;
  }

  endStillStreams(): void {
    for (const { requests } of this.records.values()) {
      for (const request of requests.values()) if (request.window.hasStoodStill()) request.fail(stoodStill());
    }
  }

  take(frame: Frame, mayBeStale: boolean): void {
    const { from } = frame;
    let caller = this.records.get(from);
    if (caller === undefined) {
      const lease = Math.min(Math.max(frame.a, SHORTEST_LEASE), this.lease);
      this.records.set(from, (caller = new Caller(this, from, this.connection, this.limit, lease)));
    }
    caller.take(frame, this.services.get(frame.name), mayBeStale);
  }
}
