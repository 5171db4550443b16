import {
  CellFlag,
  type ClosedError,
  flagsOf,
  isAlive,
  isNativeThread,
  keep,
  Kind,
  pack,
  type Packet,
  selfNode,
  sendTo,
  setFlags,
} from '#runtime';
import { nodeOf, OFFERED, pin, placeOf, STARTED, stateOf } from '../placement/claim.js';
import { Endpoint } from '../placement/endpoint.js';
import type { Offer } from '../placement/offers.js';
import { type Mailbox, mailboxes } from './mailbox.js';

/** Something that messages can be sent to: a port, or a Ractor's default port. */
export abstract class Address extends Endpoint {
  /** The place word, once it is final. */
  private finalPlace = -1;
  /** For the spawner, until the Ractor has started. */
  offer: Offer | null = null;

  abstract closedError(): ClosedError;

  /** The receiving end, if it is on this node. */
  get mailbox(): Mailbox | undefined {
    return nodeOf(this.place) === selfNode && !isNativeThread ? mailboxes.get(this.cell) : undefined;
  }

  get place(): number {
    if (this.finalPlace >= 0) return this.finalPlace;
    const place = placeOf(this.cell);
    if (stateOf(place) === STARTED) this.finalPlace = place;
    return place;
  }

  get refusesMail(): boolean {
    if (this.cell === 0 || flagsOf(this.cell) & CellFlag.Closed) return true;
    const { place } = this;
    return !isAlive(nodeOf(place)) && !(stateOf(place) === OFFERED && this.offer?.isOpen);
  }

  /** Sends a message for which there is room. */
  deliver(message: unknown): void {
    const { mailbox } = this;
    if (mailbox === undefined) return this.post(Kind.Mail, pack(message));
    const type = typeof message;
    if (type === 'number' || type === 'string' || type === 'boolean') mailbox.push(message);
    else mailbox.accept(pack(message));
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
