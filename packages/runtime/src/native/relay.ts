// A native thread has no links, so its node sends its messages for it.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { addressPostable, fromPostable, type Postable, toPostable } from '../codec/postable.js';
import { releaseCell } from '../links/cell-references.js';
import { linkHooks, sendTo } from '../links/links.js';
import type { Message } from '../links/out-link.js';
import { addressNotesIn, Kind } from '../links/records.js';
import { acceptNotes } from '../memory/ledger.js';
import { osThreadOfNode, selfNode } from '../memory/nodes.js';

type Relayed = { node: number; parcel: Postable | null; notes: number } & Omit<Message, 'packet'>;

/** On the native thread. */
export function relayThrough(port: MessagePort): void {
  linkHooks.relay = (node, { packet, ...message }) => {
    const parcel = packet && addressPostable(toPostable(packet), osThreadOfNode(selfNode));
    const notes = addressNotesIn(selfNode, message.kind, message.a, null);
    port.postMessage({ ...message, node, parcel, notes } satisfies Relayed, parcel?.transfers);
  };
}

/** The node's end. */
export class Relay {
  private readonly channel = new MessageChannel();
  private isConnected = false;

  constructor() {
    this.channel.port1.on('message', pass).unref();
  }

  /** The other end, the first time that it is asked for. */
  connect(): MessagePort | null {
    const port = this.isConnected ? null : this.channel.port2;
    this.isConnected = true;
    return port;
  }

  /** Called before a reply is handled, so that the result never overtakes what the call has sent. */
  drain(): void {
    for (let received; (received = receiveMessageOnPort(this.channel.port1));) pass(received.message as Relayed);
  }

  /** The thread has exited, or is idle and about to. */
  close(): void {
    this.drain();
    this.channel.port1.close();
  }
}

function pass({ node, kind, a, b, c, d, parcel, notes }: Relayed): void {
  acceptNotes(notes);
  // The cell's owner may have died since the thread looked.
  if (kind === Kind.Release) releaseCell(a);
  else sendTo(node, kind, a, b, c, parcel && fromPostable(parcel), d);
}
