// Sending to a port with a capacity. A sender reserves room in the cell's QUEUED word, from any node, and the receiver
// gives it back. Puts that find none wait in line on their own node, which asks the port's node to say when to retry.
import { Kind, type MessageHandler } from '#runtime:calls';
import { CELL_WORDS, cells, cellWords } from '#runtime:cells';
import { discard, keep, pack, type Packet } from '#runtime:codec';
import { ClosedError, PortFullError } from '#runtime:errors';
import { isNativeThread } from '#runtime:memory';
import { PENDING, type Pending, Wait, WaitList } from '#runtime:waits';
import type { PortOwner } from './mailbox.js';
import type { Address } from './port.js';

/** The lines that wait for word from another node, by cell. */
const asking = new Map<number, SendingLine>();

/** Set when this worker is about to be terminated, since a port over its capacity is better than a lost message. */
let ignoresCapacity = false;

/** A message that a put has packed ahead of its turn. */
class Packed {
  packet: Packet | null;

  constructor(message: unknown) {
    this.packet = keep(pack(message));
  }

  take(): Packet {
    const packet = this.packet as Packet;
    this.packet = null;
    return packet;
  }
}

export class SendingLine {
  private readonly puts = new WaitList<Put>();
  /** Set by an `end()` that comes after puts which still wait. */
  private endsAfterPuts = false;
  private readonly onRoom = (): void => this.advance();

  constructor(
    private readonly port: Address,
    private readonly capacity: number,
  ) {}

  get isEnding(): boolean {
    return this.endsAfterPuts;
  }

  send(message: unknown): void {
    if (this.port.refusesMail || this.endsAfterPuts) throw this.port.closedError();
    if (this.puts.size > 0 || !this.trySend(message)) {
      throw new PortFullError(`the port is full at its capacity of ${this.capacity}: use put(), which waits for room`);
    }
  }

  end(): void {
    if (this.puts.size > 0) this.endsAfterPuts = true;
    else this.port.endMail();
  }

  /** Only the first in line may send, and it stays first until it has. */
  attempt(put: Put, message: unknown): void | Pending {
    const isNew = put.list === null;
    if (isNew && this.endsAfterPuts) throw this.port.closedError();
    if (isNew && this.puts.size > 0) {
      this.puts.add(put);
      return PENDING;
    }
    let mustWait = false;
    try {
      if (this.port.refusesMail) throw this.port.closedError();
      mustWait = !this.trySend(message);
    } finally {
      if (!mustWait && !isNew) {
        this.puts.remove(put);
        this.advance();
      }
    }
    if (!mustWait) return;
    if (isNativeThread) throw new PortFullError('the port is full, and code inside blocking() cannot wait for room');
    this.puts.add(put);
    this.askForRoom();
    return PENDING;
  }

  advance(): void {
    if (this.puts.first !== null) return this.puts.first.wake();
    this.stopAsking();
    if (this.endsAfterPuts) this.port.endMail();
  }

  private stopAsking(): void {
    const { port } = this;
    if (port.mailbox !== undefined) port.mailbox.stopWantingRoom(this.onRoom);
    else if (asking.get(port.cell) === this) asking.delete(port.cell);
  }

  private askForRoom(): void {
    const { port } = this;
    if (port.mailbox !== undefined) return port.mailbox.wantRoom(this.onRoom);
    if (asking.has(port.cell)) return;
    asking.set(port.cell, this);
    port.post(Kind.WantRoom, null);
  }

  private trySend(message: unknown): boolean {
    const { port } = this;
    const { cell } = port;
    if (cell === 0 ? !port.mailbox?.hasRoom : !this.reserve(cell * CELL_WORDS + cells.QUEUED)) return false;
    try {
      if (message instanceof Packed) port.deliverPacket(message.take());
      else port.deliver(message);
    } catch (error) {
      if (cell !== 0) this.unreserve(cell);
      throw error;
    }
    // The message held the port itself, which has got a cell by that.
    if (cell === 0 && port.cell !== 0) Atomics.add(cellWords, port.cell * CELL_WORDS + cells.QUEUED, 1);
    return true;
  }

  private reserve(word: number): boolean {
    for (let queued = Atomics.load(cellWords, word); queued < this.capacity || ignoresCapacity;) {
      const seen = Atomics.compareExchange(cellWords, word, queued, queued + 1);
      if (seen === queued) return true;
      queued = seen;
    }
    return false;
  }

  /** Another node may have found the port full meanwhile. Asking for room makes the port tell all who wait. */
  private unreserve(cell: number): void {
    Atomics.sub(cellWords, cell * CELL_WORDS + cells.QUEUED, 1);
    if (this.port.mailbox !== undefined) this.port.mailbox.announceRoom();
    else this.port.post(Kind.WantRoom, null);
  }
}

export class Put extends Wait<void> {
  /** The Ractor that lists it while it waits. */
  private owner: PortOwner | null = null;

  constructor(
    private readonly port: Address,
    private readonly line: SendingLine | null,
    private message: unknown,
  ) {
    super();
  }

  protected attempt(): void | Pending {
    if (this.line === null) return this.port.send(this.message);
    let mustWait = false;
    try {
      mustWait = this.line.attempt(this, this.message) === PENDING;
    } finally {
      if (!mustWait) this.cleanUp();
    }
    if (!mustWait) return;
    this.holdWorker();
    const owner = this.task.thread.group as PortOwner;
    if (this.owner === null && owner.hasClosedPorts !== undefined)
      ((this.owner = owner).waitingPuts ??= new Set()).add(this);
    return PENDING;
  }

  /** Its Ractor is ending, and will let go of the IOs in the message. */
  packNow(): void {
    try {
      this.message = new Packed(this.message);
    } catch {
      // It fails in the same way when its turn comes.
    }
  }

  private cleanUp(): void {
    this.owner?.waitingPuts?.delete(this);
    if (this.message instanceof Packed && this.message.packet !== null) discard(this.message.take());
  }

  protected override withdraw(): void {
    this.cleanUp();
    this.line?.advance();
  }

  describe(): string {
    return 'room in a full port';
  }

  override get dependsOnThreads(): boolean {
    return true;
  }

  override get subject(): object {
    return this.port;
  }
}

export class UnaskedPut extends Put {
  protected override attempt(): void | Pending {
    try {
      return super.attempt();
    } catch (error) {
      if (!(error instanceof ClosedError)) throw error;
    }
  }
}

function retry(cell: number): void {
  const line = asking.get(cell);
  asking.delete(cell);
  line?.advance();
}

export const receiveRoom: MessageHandler = (_from, cell) => retry(cell);

export const retryAllPuts = (): void => Array.from(asking.keys()).forEach(retry);

/** For a worker that is about to be terminated. */
export function hurryPuts(): void {
  ignoresCapacity = true;
  retryAllPuts();
}
