import { flushOutput, unfinishedLines } from '#runtime:basics';
import { CallThread, Ending, endingOf, Kind, ownerOfCell, packEnding, sendTo, unpackCall } from '#runtime:calls';
import { CellFlag, cells } from '#runtime:cells';
import { discard, keep, type Packet, retain } from '#runtime:codec';
import { nodes, nodeWords, selfBase } from '#runtime:memory';
import { emptyContext, type Inherited, NOTHING_INHERITED, watchHolds } from '#runtime:scheduler';
import { Cancellation, GreenThread, killAll, ThreadGroup } from '#runtime:threads';
import type { Op } from '#runtime:waits';
import { publishExitCode } from '#runtime:workers';
import { CellTable } from '../placement/cell-table.js';
import { dropLoad } from '../placement/load.js';
import { isInteger } from '../port/port.js';
import type { Put } from '../port/bounded.js';
import { closePortsOf, Mailbox, mailboxes, type PortOwner } from '../port/mailbox.js';
import { flagsForEnding } from './outcome.js';

/** Added to an Exit message's ending if a node other than the cell owner is waiting for the Ractor. */
export const WATCHED = 4;
/** Added in place of a packet: the result is undefined, or it is the message's last argument. */
export const NO_VALUE = 8;
export const INTEGER = 16;
export const ENDING_BITS = 3;

const bitsInPlaceOf = (result: unknown): number => (result === undefined ? NO_VALUE : isInteger(result) ? INTEGER : 0);

/** The Ractors that run on this node, by cell. */
export const localRactors = new CellTable<LocalRactor>();

export const ractorHooks = {
  /** The body of a pool's runner. */
  runnerBody: null as Function | null,
  onExit(_cell: number): void {},
};

/** Holds matter where pools' runners and other Ractors share the node. */
function countHosted(change: number): void {
  const hosted = (nodeWords[selfBase + nodes.HOSTED] += change);
  watchHolds(hosted > 0 && localRactors.size > hosted);
}

/** The thread of a Ractor's body. Its outcome is the Ractor's, and is reported as that. */
class BodyThread extends GreenThread {
  override dueCancel(): (() => void) | null {
    const ractor = this.group as LocalRactor;
    return !this.hasEnded && cells.flagsOf(ractor.cell) & CellFlag.KillRequested ? () => ractor.kill() : null;
  }

  protected override reportFailure(): void {}

  protected override onEnd(succeeded: boolean, outcome: unknown): void {
    super.onEnd(succeeded, outcome);
    const ractor = this.group as LocalRactor;
    const { sequel } = ractor;
    ractor.sequel = null;
    if (sequel === null || endingOf(this) !== Ending.Done || outcome !== undefined || ractor.isDecided)
      return ractor.windDown(endingOf(this), this.outcome);
    ractor.mainThread = new BodyThread(ractor, this.inherited, sequel, null, emptyContext).begin();
  }
}

/** What a node knows of a Ractor before it starts it. */
export interface Unstarted {
  readonly cell: number;
  readonly generation: number;
  readonly place: number;
  readonly name: string | undefined;
  readonly body: number;
  args: Packet | null;
  mail: Packet[] | null;
}

/** A Ractor on the node that runs it. */
export class LocalRactor extends ThreadGroup implements PortOwner {
  readonly generation: number;
  private readonly place: number;
  private ownMailbox: Mailbox | null = null;
  hasClosedPorts = false;
  listedPorts: Set<Mailbox> | null = null;
  waitingPuts: Set<Put> | null = null;
  local: Map<unknown, unknown> | null = null;
  /** Nodes other than the cell owner that wait for its end. */
  watchers: Set<number> | null = null;
  ending: Ending | null = null;
  /** For a Ractor that only runs calls for others: a fault fails the call that made it, and not the Ractor. */
  blamesCalls = false;
  /** Whether its body is the library's, and `bodyId` that of the calls that it runs. */
  runsCalls = false;
  /** What its main thread goes on to do if the body returns nothing. */
  sequel: (() => Op) | null = null;
  /** Its arguments, until it starts. */
  private args: Packet | null;
  /** An error from outside its threads, which is what it fails with. */
  private fault: { error: unknown } | null = null;

  /** For one that this node has claimed. It takes over the arguments and the mail. */
  constructor(unstarted: Unstarted) {
    const { cell, generation, mail } = unstarted;
    const isDaemon = (cells.peekFlags(cell) & CellFlag.Daemon) !== 0;
    super(cells.idOf(cell), unstarted.name, isDaemon, cell);
    this.generation = generation;
    this.bodyId = unstarted.body;
    this.args = unstarted.args;
    this.place = unstarted.place;
    localRactors.set(cell, this);
    unstarted.args = unstarted.mail = null;
    if (mail !== null) for (const packet of mail) this.mailbox.pushUnopened(packet);
  }

  /** Its default port. Most short Ractors never use it, so it is made when it is asked for. */
  get mailbox(): Mailbox {
    if (this.ownMailbox !== null) return this.ownMailbox;
    const mailbox = (this.ownMailbox = new Mailbox(this, 0, true));
    if (this.ending === null) mailbox.openAt(this.cell, this.generation, this.place);
    else mailbox.destroy();
    return mailbox;
  }

  start(body: Function, inherited: Inherited = NOTHING_INHERITED): void {
    const packet = this.args as Packet;
    let call: ReturnType<typeof unpackCall>;
    this.args = null;
    this.isHosted = body !== ractorHooks.runnerBody && inherited.simulation === null;
    countHosted(this.isHosted ? 1 : 0);
    try {
      call = unpackCall(packet, this);
    } catch (error) {
      return this.windDown(Ending.Failed, error);
    }
    this.mainThread = new BodyThread(this, inherited, body, call.args, call.context);
    this.mainThread.begin();
  }

  /** Whether its outcome is decided, though its body may have yet to end. */
  get isDecided(): boolean {
    return this.ending !== null || this.fault !== null;
  }

  /** Ends it without running its body. */
  abandon(ending: Ending, error: unknown): void {
    discard(this.args);
    this.args = null;
    this.windDown(ending, error);
  }

  kill(): void {
    // Not `thread.kill()`: the victim may be the one reading the link, and that is no self-kill, which ignores masks.
    this.mainThread?.cancel(new Cancellation('kill'));
  }

  /** Fails it for something that its callbacks did. False if its outcome is already decided. */
  fail(error: unknown, thread: GreenThread): boolean {
    if (this.blamesCalls) return thread instanceof CallThread && thread.failWith(error);
    if (this.isDecided) return false;
    this.fault = { error };
    this.kill();
    return true;
  }

  /** Whether no other code will run between the end of its body and the word of that. */
  private get leavesNothing(): boolean {
    const hasPorts = (this.ownMailbox ?? this.listedPorts ?? this.waitingPuts) !== null;
    const hasWork = this.threadCount + this.readyCount > 0 || this.hasEndListeners || unfinishedLines.size > 0;
    return !hasPorts && !hasWork && this.isHosted && this.watchers === null;
  }

  /** The body is over: the result is taken as it is now, the ports close, and the other threads are ended. */
  windDown(how: Ending, value: unknown): void {
    let bits = how === Ending.Done && this.fault === null ? bitsInPlaceOf(value) : 0;
    let packet: Packet | null = null;
    if (bits === 0)
      ({ ending: bits, packet } =
        this.fault === null ? packEnding(how, value) : packEnding(Ending.Failed, this.fault.error));
    const integer = bits === INTEGER ? (value as number) : 0;
    this.ending = bits & ENDING_BITS;
    if (this.leavesNothing) {
      this.hasClosedPorts = true;
      return this.exit(bits, packet, integer);
    }
    // Anything that follows may pack something else.
    packet &&= keep(packet);
    if (this.ownMailbox === null) cells.setFlags(this.cell, CellFlag.Closed);
    else this.ownMailbox.destroy();
    closePortsOf(this);
    if (this.threadCount + this.readyCount === 0) return this.exit(bits, packet, integer);
    killAll(this.threads.bind(this), this.exit.bind(this, bits, packet, integer));
  }

  private exit(bits: number, packet: Packet | null, integer: number): void {
    const { cell, generation, watchers } = this;
    const ending: Ending = bits & ENDING_BITS;
    if (this.waitingPuts !== null) for (const put of this.waitingPuts) put.packNow();
    this.end(ending === Ending.Done);
    flushOutput(this);
    // The cell owner may free the cell as soon as it hears.
    this.leaveCell();
    localRactors.delete(cell);
    countHosted(this.isHosted ? -1 : 0);
    publishExitCode();
    dropLoad();
    // Set before the cell owner is read, as the main thread does the reverse when it takes over from a dead one.
    cells.setFlags(cell, flagsForEnding(ending));
    ractorHooks.onExit(cell);
    const cellOwner = ownerOfCell(cell);
    if (watchers !== null) {
      for (const watcher of watchers) {
        if (packet === null || retain(packet)) sendTo(watcher, Kind.Exit, cell, generation, bits, packet, integer);
        else sendTo(cellOwner, Kind.Watch, cell, generation, -1, null, watcher);
      }
    }
    sendTo(cellOwner, Kind.Exit, cell, generation, bits | (watchers === null ? 0 : WATCHED), packet, integer);
  }
}

/** The receiving end of the port or Ractor in this cell, if it is open on this node. */
export function mailboxInCell(cell: number): Mailbox | undefined {
  const mailbox = mailboxes.get(cell);
  if (mailbox !== undefined) return mailbox;
  const ractor = localRactors.get(cell);
  return ractor?.ending === null ? ractor.mailbox : undefined;
}

/** Whether the Ractor lives in a simulation, and not on a real worker whose answer takes real time. */
export function isSimulated({ cell }: { cell: number }): boolean {
  return (localRactors.get(cell)?.mainThread?.inherited.simulation ?? null) !== null;
}
