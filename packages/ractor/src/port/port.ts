import { inspect } from 'node:util';
import { Kind, pollLinks, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, setFlags } from '#runtime:cells';
import { keep, pack, type Packet } from '#runtime:codec';
import { checkOptions, ClosedError, outOfRange, RactorError, show } from '#runtime:errors';
import { isAlive, isNativeThread, selfNode } from '#runtime:memory';
import { currentTask } from '#runtime:scheduler';
import { SourceSequence, Take } from '#runtime:tasks';
import { PENDING, type Selectable, selectable, type Sequence, type Waitable } from '#runtime:waits';
import { makePlace, nodeOf, OFFERED, pin, placeOf, STARTED, stateOf } from '../placement/claim.js';
import { Endpoint } from '../placement/endpoint.js';
import type { Offer } from '../placement/offers.js';
import { Put, SendingLine, UnaskedPut } from './bounded.js';
import { mail, Mailbox, notOwner } from './mailbox.js';
import { Receive } from './receive.js';

/** Whether it fits an argument of a record, and so needs no packet. */
export const isInteger = (value: unknown): value is number => typeof value === 'number' && Object.is(value | 0, value);

/** Something that messages can be sent to: a port, or a Ractor's default port. */
export abstract class Address extends Endpoint {
  /** The place word, once it is final. */
  private finalPlace = -1;
  /** For the spawner, until the Ractor has started. */
  offer: Offer | null = null;
  /** This node's messages to it, for `judgePartner`; -1 once two have gone with nothing received in between. */
  protected exchanges = 0;
  private takenAtSend = -1;

  abstract closedError(): ClosedError;

  /** The receiving end, if it is on this node. */
  abstract get mailbox(): Mailbox | undefined;

  get place(): number {
    if (this.finalPlace >= 0) return this.finalPlace;
    const place = placeOf(this.cell);
    if (stateOf(place) === STARTED) this.finalPlace = place;
    return place;
  }

  get refusesMail(): boolean {
    if (this.cell === 0 || cells.peekFlags(this.cell) & CellFlag.Closed) return true;
    const { place } = this;
    return nodeOf(place) !== selfNode && !isAlive(nodeOf(place)) && !(stateOf(place) === OFFERED && this.offer?.isOpen);
  }

  /** Sends a message for which there is room. */
  deliver(message: unknown): void {
    const { mailbox } = this;
    if (this.exchanges >= 0) this.exchanges = this.takenAtSend === mail.taken ? -1 : this.exchanges + 1;
    this.takenAtSend = mail.taken;
    if (mailbox !== undefined) {
      if (typeof message === 'number' || typeof message === 'string' || typeof message === 'boolean')
        mailbox.push(message);
      else mailbox.accept(pack(message));
    } else if (this.finalPlace >= 0 && isInteger(message)) {
      sendTo(nodeOf(this.finalPlace), Kind.Mail, this.cell, this.generation, this.finalPlace, null, message);
    } else {
      this.post(Kind.Mail, pack(message));
    }
  }

  /** Like `deliver`, for a message that is packed already. */
  deliverPacket(packet: Packet): void {
    const { mailbox } = this;
    if (mailbox === undefined) this.post(Kind.Mail, packet);
    else mailbox.accept(packet);
  }

  /** Sends to the node where the receiving end is, or will be. */
  post(kind: number, packet: Packet | null): void {
    let { place } = this;
    if (stateOf(place) === OFFERED) {
      packet &&= keep(packet);
      if (packet === null || !this.offer?.carry(packet)) place = pin(this.cell);
    }
    sendTo(nodeOf(place), kind, this.cell, this.generation, place, packet);
  }

  /** `end()`: refuses further mail, and closes the receiving end after what this node has sent. */
  endMail(): void {
    if (this.refusesMail) return;
    const { mailbox } = this;
    if (mailbox !== undefined) return mailbox.close();
    setFlags(this.cell, CellFlag.Closed);
    this.post(Kind.EndPort, null);
  }

  send(message: unknown): void {
    if (this.refusesMail) throw this.closedError();
    this.deliver(message);
  }
}

/** A queue of messages between Ractors. Anyone may send to it; only its creator receives or closes. */
export interface Port<T = unknown> extends Disposable {
  /** Sends a copy, and never waits. Throws `PortFullError` when it is full and `ClosedError` when it is closed. */
  send(message: T): void;
  /** Sends when there is room. The message is copied then, so leave it alone until the call is over. */
  put(message: T): Waitable<void>;
  /** For any sender: closes the port after that sender's earlier messages. */
  end(): void;
  /** The next message. A closed port gives what it has left, then throws `ClosedError`. */
  receive(): Waitable<T>;
  /** Like `receive`, but gives undefined instead of waiting. */
  tryReceive(): T | undefined;
  close(): void;
  readonly closed: boolean;
  [Symbol.asyncIterator](): Sequence<T>;
}

export interface PortConstructor {
  new <T = unknown>(options?: PortOptions): Port<T>;
  readonly prototype: Port;
}

export interface PortOptions {
  /** How many unread messages it may hold. No limit by default. */
  capacity?: number;
}

/** Passed to the constructor for a port whose receiving end is somewhere else. */
export const ELSEWHERE: PortOptions = Object.freeze({});

const MAX_CAPACITY = 2 ** 31 - 1;

function capacityIn(options: PortOptions): number {
  options = checkOptions('new Port()', options, ['capacity']);
  const { capacity = Infinity } = options;
  if (capacity === Infinity) return 0;
  if (Number.isInteger(capacity) && capacity >= 1) return Math.min(capacity, MAX_CAPACITY);
  throw outOfRange(`the capacity of a port must be a whole number of 1 or more, not ${show(capacity)}`);
}

/** Stands in for the receiving end of another worker's port, so that misuse fails at the wait like any other error. */
const NOT_HERE: Selectable<never> = {
  poll(): never {
    throw notOwner('receive from');
  },
  waiters(): never {
    throw notOwner('receive from');
  },
  passWake() {},
  describe: () => "another Ractor's port",
};

export class PortHandle<T = unknown> extends Address {
  private readonly ownMailbox: Mailbox | undefined;
  private line: SendingLine | null = null;

  constructor(options?: PortOptions) {
    super();
    if (options === ELSEWHERE) return;
    if (isNativeThread) throw new RactorError('code inside blocking() cannot create a port: pass one as an argument');
    const capacity = options === undefined ? 0 : capacityIn(options);
    this.ownMailbox = new Mailbox(currentTask().thread.group, capacity, false);
    if (capacity !== 0) this.line = new SendingLine(this, capacity);
  }

  static at(this: void, cell: number): PortHandle {
    const port = new PortHandle(ELSEWHERE);
    const capacity = cellWords[cell * CELL_WORDS + cells.CAPACITY];
    if (capacity !== 0) port.line = new SendingLine(port, capacity);
    return port;
  }

  get mailbox(): Mailbox | undefined {
    return this.ownMailbox;
  }

  override get refusesMail(): boolean {
    const { ownMailbox } = this;
    if (ownMailbox === undefined) return super.refusesMail;
    return ownMailbox.isClosed || (this.cell !== 0 && super.refusesMail);
  }

  protected describeInCell(): void {
    const { cell } = this;
    const mailbox = this.ownMailbox as Mailbox;
    const place = makePlace(selfNode, 0, STARTED);
    cellWords[cell * CELL_WORDS + cells.PLACE] = place;
    cellWords[cell * CELL_WORDS + cells.CAPACITY] = mailbox.capacity;
    setFlags(cell, CellFlag.Port | (mailbox.isClosed ? CellFlag.Closed : 0));
    if (!mailbox.isClosed) mailbox.openAt(cell, this.generation, place);
  }

  protected override leaveCell(): void {
    if (this.ownMailbox?.cell) this.ownMailbox.leaveCell();
  }

  closedError(): ClosedError {
    return new ClosedError('the port is closed, so the message was not sent');
  }

  get closed(): boolean {
    return this.refusesMail || this.line?.isEnding === true;
  }

  override send(message: T): void {
    if (this.line === null) super.send(message);
    else this.line.send(message);
  }

  put(message: T): Waitable<void> {
    return new Put(this, this.line, message).start();
  }

  /** A `put` that nobody waits for, and that a closing port may drop. */
  putUnasked(message: T): void {
    new UnaskedPut(this, this.line, message).start(true);
  }

  end(): void {
    if (this.line === null) this.endMail();
    else this.line.end();
  }

  [selectable](): Selectable<T> {
    return (this.mailbox ?? NOT_HERE) as Selectable<T>;
  }

  receive(): Waitable<T> {
    const { mailbox } = this;
    return (mailbox === undefined
      ? new Take(NOT_HERE, this)
      : new Receive(mailbox, this)) as Waitable<unknown> as Waitable<T>;
  }

  tryReceive(): T | undefined {
    const source = this[selectable]();
    const task = currentTask();
    let message = source.poll(task);
    if (message === PENDING && pollLinks()) message = source.poll(task);
    return message === PENDING ? undefined : message;
  }

  close(): void {
    const { mailbox } = this;
    if (mailbox === undefined) throw notOwner('close');
    mailbox.checkOwner(currentTask(), 'close');
    mailbox.close();
  }

  [Symbol.asyncIterator](): Sequence<T> {
    return new SourceSequence(this[selectable](), this);
  }

  /** Only its creator's `using` closes it. */
  [Symbol.dispose](): void {
    if (this.mailbox?.owner === currentTask().thread.group) this.close();
  }

  [inspect.custom](): string {
    return `<Port ${this.closed ? 'closed' : 'open'}>`;
  }
}

export const Port: PortConstructor = Object.defineProperty(PortHandle, 'name', { value: 'Port' });
