// One call at the member that serves it: its arguments as they come, its work, and the parts of its outcome, each of which
// is kept until the caller has it. The one exception is the short answer to a short call, which is most of them.
import { KilledError } from '#runtime:errors';
import { Fifo } from '#runtime:scheduler';
import { Wait } from '#runtime:waits';
import { errorToWire, fromWire, toWire, type WireOptions } from '#runtime:wire';
import { withArguments } from '../wire/arguments.js';
import { CallFlag, type Frame, Kind, PartFlag, What } from '../wire/frames.js';
import { Pieces, tooLarge } from '../wire/pieces.js';
import type { Connection } from './connection.js';
import { Refused } from './refused.js';
import { StreamWindow } from './stream-window.js';
import { PIECES_PER_PULL } from './trips.js';

export interface Service {
  /** Called as a call arrives, before its arguments are read. It may refuse it. */
  admit?(request: Request): Refused | null;
  /** Gives a result or an async iterable, or a Waitable or promise of one. It may throw or reject with `Refused`. */
  start(args: unknown[], request: Request): unknown;
  /** Called once for each call that was admitted, when it has its outcome or is cancelled. */
  ended?(request: Request): void;
}

/** What a request needs of its caller's record. */
export interface Origin {
  readonly id: string;
  readonly connection: Connection;
  readonly limit: WireOptions;
  send(frame: Uint8Array): boolean;
  /** Counts a heavy part as on its way. If too many are, it gives false, and calls `request.flush()` later. */
  takeTurn(request: Request): boolean;
  endTurns(count: number): void;
  forget(request: Request): void;
}

/** A larger part is confirmed by itself, and only a few are on their way at a time. */
const LIGHT_BYTES = 16 * 1024;

const ignore = (): void => {};

export class Request {
  readonly id: number;
  /** Whether the caller has been told that this member has it. */
  isListed = false;
  /** It has its outcome, or is cancelled. */
  isOver = false;
  /** How many parts have been sent. */
  sent = 0;
  readonly window = new StreamWindow();
  private readonly flags: number;
  private service: Service | null = null;
  private args: Uint8Array | null = null;
  private pieces: Pieces | null = null;
  private pulledPieces = 0;
  private work: Wait<unknown> | null = null;
  private source: AsyncIterator<unknown> | null = null;
  /** The parts from number `confirmed` on. */
  private kept: Fifo<Uint8Array> | null = null;
  private confirmed = 0;
  /** How many of those that have been sent are heavy. */
  private turns = 0;
  private wakeProducer: (() => void) | null = null;

  constructor(
    readonly origin: Origin,
    { id, c }: Frame,
  ) {
    this.id = id;
    this.flags = c;
  }

  get takesItems(): boolean {
    return (this.flags & CallFlag.TakesItems) !== 0;
  }

  get hasArguments(): boolean {
    return this.args !== null;
  }

  /** Gives false if that is the end of it. */
  admit(service: Service | undefined, { b: total, body }: Frame): boolean {
    const { maxBytes } = this.origin.limit;
    const refusal = service === undefined ? new Refused(null, 'unserved') : (service.admit?.(this) ?? null);
    if (refusal === null) this.service = service as Service;
    if (refusal !== null) this.fail(refusal);
    else if (total > maxBytes) this.fail(tooLarge('the list of arguments', total, maxBytes));
    else this.args = body.length >= total ? body : (this.pieces = new Pieces(total)).add(body);
    return !this.isOver;
  }

  /** Asks for the next pieces, unless some are still to come. After a loss none will, so `again` asks anyway. */
  pull(again: boolean): void {
    if (this.pieces === null || (this.pulledPieces > 0 && !again)) return;
    this.pulledPieces = PIECES_PER_PULL;
    this.origin.send(this.origin.connection.frame(Kind.Pull, this.id, this.pieces.size));
  }

  takePiece({ a: offset, body }: Frame): void {
    if (offset !== this.pieces?.size) return;
    this.pulledPieces--;
    this.args = this.pieces.add(body);
    if (this.args !== null) this.pieces = null;
  }

  takeProbe({ body }: Frame): void {
    try {
      (this.work as { passProbe?(probe: unknown): void } | null)?.passProbe?.(fromWire(body, this.origin.limit));
    } catch {
      // It is malformed, and there is nobody to tell.
    }
  }

  start(): void {
    const { service, args, origin } = this;
    this.args = null;
    try {
      const hasStores = (this.flags & CallFlag.Stores) !== 0;
      withArguments(args as Uint8Array, hasStores, origin.limit, (values) => this.follow(service?.start(values, this)));
    } catch (error) {
      this.fail(error);
    }
  }

  private follow(work: unknown): void {
    if (work instanceof Wait) this.work = work;
    else if (!(work instanceof Promise)) return this.succeed(work);
    work.then(
      (result) => this.succeed(result),
      (error) => this.fail(error),
    );
  }

  private succeed(result: unknown): void {
    const iterate = this.takesItems ? (result as AsyncIterable<unknown> | null)?.[Symbol.asyncIterator] : undefined;
    try {
      if (typeof iterate === 'function') void this.produce(iterate.call(result));
      else if (!this.isOver) this.end(What.Result, toWire(result, this.origin.limit));
    } catch (error) {
      this.fail(error);
    }
  }

  /** Ends it, and cancels any work that it has. Only work that has not begun may be `Refused`. */
  fail(error: unknown): void {
    if (this.isOver) return;
    const { limit } = this.origin;
    if (!(error instanceof Refused)) this.end(What.Error, errorToWire(error, limit));
    else this.end(error.why === 'unserved' ? What.Unserved : What.Refused, errorToWire(error.detail, limit));
  }

  private async produce(source: AsyncIterator<unknown>): Promise<void> {
    const { window, origin } = this;
    const options = { ...origin.limit, root: 'item' };
    this.source = source;
    if (this.isOver) return this.stopWork();
    try {
      this.write(What.Opening, toWire(null, options));
      for (let step; !this.isOver && !(step = await source.next()).done && !this.isOver;) {
        const item = toWire(step.value, options);
        window.add(item.length);
        this.write(What.Item, item);
        while (window.isFull && !this.isOver) await new Promise<void>((wake) => (this.wakeProducer = wake));
      }
      this.source = null;
      this.succeed(undefined);
    } catch (error) {
      this.fail(error);
    }
  }

  private end(what: What, value: Uint8Array): void {
    const { origin, id } = this;
    const { frame, pieceSize } = origin.connection;
    this.isOver = true;
    const isShort = this.kept === null && !this.isListed && value.length <= Math.min(LIGHT_BYTES, pieceSize);
    if (isShort && origin.send(frame(Kind.Part, id, 0, value.length, what, '', value))) origin.forget(this);
    else this.write(what, value);
    this.stopWork();
  }

  private write(what: What, value: Uint8Array): void {
    const { frame, pieceSize } = this.origin.connection;
    const kept = (this.kept ??= new Fifo());
    const flags = what >= What.Result || value.length > LIGHT_BYTES / 2 ? what | PartFlag.Confirm : what;
    for (let at = 0; at < value.length; at += pieceSize) {
      const piece = value.subarray(at, at + pieceSize);
      kept.push(frame(Kind.Part, this.id, this.confirmed + kept.size, value.length, flags, '', piece));
    }
    this.flush();
  }

  /** Sends the parts that may go now. */
  flush(): void {
    const { kept, origin } = this;
    while (kept !== null && this.sent - this.confirmed < kept.size && origin.connection.isOnline) {
      const part = kept.at(this.sent - this.confirmed);
      if (part.length > LIGHT_BYTES) {
        if (!origin.takeTurn(this)) return;
        this.turns++;
      }
      origin.send(part);
      this.sent++;
    }
  }

  acknowledged({ kind, a: parts, b: items, c: bytes }: Frame): void {
    const { kept, window } = this;
    if (kept === null) return;
    let ended = 0;
    for (; this.confirmed < parts && kept.size > 0; this.confirmed++) {
      if (kept.shift().length > LIGHT_BYTES && this.confirmed < this.sent) ended++;
    }
    if (kind === Kind.Missing || this.sent < this.confirmed) {
      this.sent = this.confirmed;
      ended = this.turns;
    }
    window.takenItems = items;
    window.takenBytes = bytes;
    this.wakeProducer?.();
    this.endTurns(ended);
    this.flush();
  }

  private endTurns(count: number): void {
    this.turns -= count;
    this.origin.endTurns(count);
  }

  /** The caller has all that it wants, or is gone. */
  cancel(): void {
    this.isOver = true;
    this.kept = null;
    this.origin.forget(this);
    this.endTurns(this.turns);
    this.stopWork();
  }

  private stopWork(): void {
    const { work, source, service } = this;
    this.work = this.source = this.service = this.args = this.pieces = null;
    if (work?.isSettled === false) work.abort(new KilledError('the call was cancelled by its caller'));
    if (source !== null) void (async () => source.return?.())().catch(ignore);
    this.wakeProducer?.();
    service?.ended?.(this);
  }
}
