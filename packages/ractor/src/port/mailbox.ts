import {
  CELL_WORDS,
  CellFlag,
  cellWords,
  ClosedError,
  discard,
  drainLinks,
  Fifo,
  hasTrailer,
  keep,
  Kind,
  MESSAGES,
  mustUnpackLate,
  type Packet,
  PENDING,
  QUEUED,
  RactorError,
  type Selectable,
  sendTo,
  setFlags,
  type Task,
  type ThreadGroup,
  unpack,
  WaitList,
} from '#runtime';
import { hasClosedPorts, listPort, unlistPort } from './ownership.js';

/** A port that is dropped takes its unopened messages with it. */
const dropped = new FinalizationRegistry<Packet>(discard);

/** A message that is not a value yet: its packet, or the error that unpacking it gave. */
class Unopened {
  private readonly packet: Packet | null;
  private readonly error: unknown;

  constructor(packet: Packet | null, error: unknown) {
    this.packet = packet;
    this.error = error;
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

/** The mailboxes that other nodes can send to, by cell. */
export const mailboxes = new Map<number, Mailbox>();

/** The receiving end of a port, on its creator's node. */
export class Mailbox implements Selectable<unknown> {
  readonly owner: ThreadGroup;
  readonly capacity: number;
  /** The address, while the port has one. */
  cell = 0;
  generation = 0;
  place = 0;

  private readonly isDefault: boolean;
  private messages: Fifo<unknown> | null = null;
  private receivers: WaitList | null = null;
  private wasClosed = false;
  /** Made by a callback that has outlived its Ractor, so the Ractor's end does not close it. */
  private readonly outlivesOwner: boolean;
  /** Who to tell when there is room: other nodes, and this node's own senders. */
  private roomWanted: Set<number | (() => void)> | null = null;

  constructor(owner: ThreadGroup, capacity: number, isDefault: boolean) {
    this.owner = owner;
    this.capacity = capacity;
    this.isDefault = isDefault;
    this.outlivesOwner = hasClosedPorts(owner);
  }

  get size(): number {
    return this.messages === null ? 0 : this.messages.size;
  }

  get isClosed(): boolean {
    if (!this.wasClosed && !this.outlivesOwner && hasClosedPorts(this.owner)) this.destroy();
    return this.wasClosed;
  }

  get waiterCount(): number {
    return this.receivers?.size ?? 0;
  }

  openAt(cell: number, generation: number, place: number): void {
    this.cell = cell;
    this.generation = generation;
    this.place = place;
    cellWords[cell * CELL_WORDS + QUEUED] = this.size;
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
    const messages = (this.messages ??= new Fifo());
    messages.push(message);
    if (this.cell !== 0) {
      cellWords[this.cell * CELL_WORDS + MESSAGES]++;
      if (this.capacity === 0) cellWords[this.cell * CELL_WORDS + QUEUED] = messages.size;
    }
    if (this.receivers !== null) this.receivers.wakeOne();
  }

  checkOwner(task: Task, action: string): void {
    if (task.thread.group !== this.owner) throw notOwner(action);
  }

  poll(task: Task): unknown {
    this.checkOwner(task, 'receive from');
    if (this.size === 0) {
      if (!this.isClosed) return PENDING;
      // What was sent before the port closed may still be in a ring.
      if (this.cell !== 0) drainLinks();
      if (this.size === 0) throw new ClosedError('the port is closed and has no messages left');
    }
    const message = (this.messages as Fifo<unknown>).shift();
    if (this.cell !== 0 && this.capacity === 0) cellWords[this.cell * CELL_WORDS + QUEUED] = this.size;
    else if (this.capacity !== 0) this.freeRoom();
    return message instanceof Unopened ? message.open(this.owner) : message;
  }

  waiters(): WaitList {
    return (this.receivers ??= new WaitList());
  }

  passWake(): void {
    if (this.size > 0) this.receivers?.wakeOne();
  }

  describe(): string {
    return this.isDefault ? `a message to ${this.owner}` : `a message on a port of ${this.owner}`;
  }

  private freeRoom(): void {
    if (this.cell !== 0) Atomics.sub(cellWords, this.cell * CELL_WORDS + QUEUED, 1);
    if (this.roomWanted !== null) this.announceRoom();
  }

  get hasRoom(): boolean {
    return (this.cell === 0 ? this.size : Atomics.load(cellWords, this.cell * CELL_WORDS + QUEUED)) < this.capacity;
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
    this.receivers?.wakeAll();
    if (this.roomWanted !== null) this.announceRoom();
  }

  /** Its Ractor has ended. */
  destroy(): void {
    this.close();
    if (this.cell !== 0) this.leaveCell();
    while (this.size > 0) {
      const message = (this.messages as Fifo<unknown>).shift();
      if (message instanceof Unopened) message.drop();
    }
  }
}

export function notOwner(action: string): RactorError {
  return new RactorError(`only the Ractor that created a port may ${action} it; others can send(), put() and end()`);
}
