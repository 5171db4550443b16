import { type Packet, type ThreadGroup } from '#runtime';
import { CELL_WORDS, CellFlag, cellWords, PLACE, setFlags } from '#runtime/memory/cells';
import { selfNode } from '#runtime/memory/nodes';
import { makePlace, STARTED } from '../placement/claim.js';
import { Mailbox } from '../ports/mailbox.js';
import { ELSEWHERE, PortHandle } from '../ports/port-handle.js';

/** Takes over each packet as it arrives. */
export type Listener = (packet: Packet) => void;

class ListeningMailbox extends Mailbox {
  private readonly listener: Listener;

  constructor(owner: ThreadGroup, listener: Listener) {
    // Like a default port, it is not on the list of those that close when the body ends.
    super(owner, 0, true);
    this.listener = listener;
  }

  override accept(packet: Packet): void {
    this.listener(packet);
  }
}

/**
 * A port that no thread waits on. It never closes, so that a Ractor's cleanup still gets its answers and a caller is
 * told of a Ractor that has ended. It and its listener are freed when no handle to it is left on any node.
 */
export class ListeningPort extends PortHandle {
  private readonly inbox: Mailbox;

  constructor(owner: ThreadGroup, listener: Listener) {
    super(ELSEWHERE);
    this.inbox = new ListeningMailbox(owner, listener);
  }

  override get mailbox(): Mailbox {
    return this.inbox;
  }

  override get refusesMail(): boolean {
    return false;
  }

  protected override describeInCell(): void {
    const place = makePlace(selfNode, 0, STARTED);
    cellWords[this.cell * CELL_WORDS + PLACE] = place;
    setFlags(this.cell, CellFlag.Port);
    this.inbox.openAt(this.cell, this.generation, place);
  }

  protected override leaveCell(): void {
    this.inbox.leaveCell();
  }
}
