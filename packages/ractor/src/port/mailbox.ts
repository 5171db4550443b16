import { drainLinks, Kind, sendTo } from '#runtime:calls';
import { CELL_WORDS, CellFlag, cells, cellWords, setFlags } from '#runtime:cells';
import { discard, hasTrailer, keep, mustUnpackLate, type Packet, unpack } from '#runtime:codec';
import { ClosedError, RactorError } from '#runtime:errors';
import { Fifo } from '#runtime:scheduler';
import type { Task, ThreadGroup } from '#runtime:threads';
import { PENDING, type Selectable, WaitList } from '#runtime:waits';
import { CellTable } from '../placement/cell-table.js';
import type { Put } from './bounded.js';

// A Ractor's ports close when it ends. It lists only those that someone could be waiting on then; any other finds out
// when it is next used, and so stays free to be collected.
export interface PortOwner extends ThreadGroup {
  hasClosedPorts: boolean;
  listedPorts: Set<Mailbox> | null;
  waitingPuts: Set<Put> | null;
}

export const hasClosedPorts = (group: ThreadGroup): boolean => (group as PortOwner).hasClosedPorts === true;

function listPort(mailbox: Mailbox): void {
  const owner = mailbox.owner as PortOwner;
  if (owner.hasClosedPorts === false) (owner.listedPorts ??= new Set()).add(mailbox);
}

function unlistPort(mailbox: Mailbox): void {
  (mailbox.owner as PortOwner).listedPorts?.delete(mailbox);
}

export function closePortsOf(owner: PortOwner): void {
  const ports = owner.listedPorts;
  owner.hasClosedPorts = true;
  owner.listedPorts = null;
  if (ports !== null) for (const mailbox of ports) mailbox.destroy();
}

/** A port that is dropped takes its unopened messages with it. */
const dropped = new FinalizationRegistry<Packet>(discard);

/** A message that is not a value yet: its packet, or the error that unpacking it gave. */
class Unopened {
  constructor(
    private readonly packet: Packet | null,
    private readonly error: unknown,
  ) {
    if (packet !== null && hasTrailer(packet)) dropped.register(this, packet, this);
  }

  open(receiver: ThreadGroup): unknown {
    if (this.packet === null) throw this.error;
    if (hasTrailer(this.packet)) dropped.unregister(this);
    return unpack(this.packet, receiver);
  }

  drop(): void {
    if (this.packet === null) return;
    dropped.unregister(this);
    discard(this.packet);
  }
}

/** Counts the messages that this node's receivers have taken. It wraps. */
export const mail = { taken: 0 };

/** The mailboxes that other nodes can send to, by cell. */
export const mailboxes = new CellTable<Mailbox>();

/**
 * The receiving end of a port, on its creator's node. Among thousands of Ractors every further object is a cache miss, so
 * it is the list of its own receivers.
 */
export class Mailbox extends WaitList implements Selectable<unknown> {
  /** The address, while the port has one. */
  cell = 0;
  generation = 0;
  place = 0;

  unread = 0;
  /** Most mailboxes never hold a second message. */
  private oldest: unknown = undefined;
  private rest: Fifo<unknown> | null = null;
  private wasClosed = false;
  /** Made after its Ractor's body had ended: by its cleanup, or by a callback that has outlived it. */
  private readonly isLate: boolean;
  /** Who to tell when there is room: other nodes, and this node's own senders. */
  private roomWanted: Set<number | (() => void)> | null = null;

  constructor(
    readonly owner: ThreadGroup,
    readonly capacity: number,
    private readonly isDefault: boolean,
  ) {
    super();
    this.isLate = hasClosedPorts(owner);
    if (this.isLate && !owner.ended) owner.onEnd(() => this.destroy());
  }

  get isClosed(): boolean {
    if (!this.wasClosed && !this.isLate && hasClosedPorts(this.owner)) this.destroy();
    return this.wasClosed;
  }

  openAt(cell: number, generation: number, place: number): void {
    this.cell = cell;
    this.generation = generation;
    this.place = place;
    cellWords[cell * CELL_WORDS + cells.QUEUED] = this.unread;
    mailboxes.set(cell, this);
    if (!this.isDefault) listPort(this);
  }

  leaveCell(): void {
    mailboxes.delete(this.cell);
    // Other nodes have let go of the port, or it has closed and told them.
    for (const sender of this.roomWanted ?? []) if (typeof sender === 'number') this.roomWanted?.delete(sender);
    if (this.roomWanted?.size === 0) this.roomWanted = null;
    if (this.roomWanted === null) unlistPort(this);
    this.cell = 0;
  }

  /** Takes over a packet. Its sender has reserved room if there is a capacity. */
  accept(packet: Packet): void {
    // The receiver may register a class just before it receives.
    if (mustUnpackLate(packet)) return this.pushUnopened(keep(packet));
    let message: unknown;
    try {
      message = unpack(packet, this.owner);
    } catch (error) {
      message = new Unopened(null, error);
    }
    this.push(message);
  }

  /** Takes over a packet that has been kept. */
  pushUnopened(packet: Packet): void {
    this.push(new Unopened(packet, undefined));
  }

  push(message: unknown): void {
    if (this.unread++ === 0) this.oldest = message;
    else (this.rest ??= new Fifo()).push(message);
    if (this.cell !== 0) {
      cellWords[this.cell * CELL_WORDS + cells.MESSAGES]++;
      if (this.capacity === 0) cellWords[this.cell * CELL_WORDS + cells.QUEUED] = this.unread;
    }
    this.wakeOne();
  }

  checkOwner(task: Task, action: string): void {
    if (task.thread.group !== this.owner) throw notOwner(action);
  }

  poll(task: Task): unknown {
    this.checkOwner(task, 'receive from');
    if (this.unread === 0) {
      if (!this.isClosed) return PENDING;
      // What was sent before the port closed may still be in a ring.
      if (this.cell !== 0) drainLinks();
      if (this.unread === 0) throw new ClosedError('the port is closed and has no messages left');
    }
    const message = this.oldest;
    mail.taken = (mail.taken + 1) & 0xfffffff;
    this.oldest = --this.unread === 0 ? undefined : (this.rest as Fifo<unknown>).shift();
    if (this.cell !== 0 && this.capacity === 0) cellWords[this.cell * CELL_WORDS + cells.QUEUED] = this.unread;
    else if (this.capacity !== 0) this.freeRoom();
    return message instanceof Unopened ? message.open(this.owner) : message;
  }

  waiters(): WaitList {
    return this;
  }

  passWake(): void {
    if (this.unread > 0) this.wakeOne();
  }

  describe(): string {
    return this.isDefault ? `a message to ${this.owner}` : `a message on a port of ${this.owner}`;
  }

  private freeRoom(): void {
    if (this.cell !== 0) Atomics.sub(cellWords, this.cell * CELL_WORDS + cells.QUEUED, 1);
    if (this.roomWanted !== null) this.announceRoom();
  }

  get hasRoom(): boolean {
    const queued = this.cell === 0 ? this.unread : Atomics.load(cellWords, this.cell * CELL_WORDS + cells.QUEUED);
    return queued < this.capacity;
  }

  /** Tells `sender`, once, when there is room or the port has closed. */
  wantRoom(sender: number | (() => void)): void {
    (this.roomWanted ??= new Set()).add(sender);
    listPort(this);
    if (this.hasRoom || this.isClosed) this.announceRoom();
  }

  stopWantingRoom(sender: () => void): void {
    if (this.roomWanted?.delete(sender) && this.roomWanted.size === 0) this.announceRoom();
  }

  announceRoom(): void {
    const senders = this.roomWanted ?? [];
    this.roomWanted = null;
    if (this.cell === 0) unlistPort(this);
    for (const sender of senders) {
      if (typeof sender === 'function') sender();
      else if (this.cell !== 0) sendTo(sender, Kind.Room, this.cell);
    }
  }

  close(): void {
    if (this.wasClosed) return;
    this.wasClosed = true;
    if (this.cell !== 0) setFlags(this.cell, CellFlag.Closed);
    this.wakeAll();
    if (this.roomWanted !== null) this.announceRoom();
  }

  /** Its Ractor has ended. */
  destroy(): void {
    this.close();
    if (this.cell !== 0) this.leaveCell();
    const { oldest, rest } = this;
    this.unread = 0;
    this.oldest = undefined;
    this.rest = null;
    if (oldest instanceof Unopened) oldest.drop();
    while (rest !== null && rest.size > 0) {
      const message = rest.shift();
      if (message instanceof Unopened) message.drop();
    }
  }
}

export function notOwner(action: string): RactorError {
  return new RactorError(`only the Ractor that created a port may ${action} it; others can send(), put() and end()`);
}
