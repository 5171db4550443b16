// A native thread has no links, so its node sends its messages for it.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { releaseCell } from '../../cluster/cell-references.js';
import { consignmentFor } from '../../cluster/consignments.js';
import { Kind } from '../../cluster/kinds.js';
import { linkHooks, sendTo } from '../../cluster/links.js';
import type { Message } from '../../cluster/out-link.js';
import { consignPostable, fromPostable, type Postable, toPostable } from '../../codec/index.js';
import { takeIn } from '../../memory/ledger.js';
import { agentOfNode, selfNode } from '../../memory/nodes.js';

type Relayed = { node: number; parcel: Postable | null; consignment: number } & Omit<Message, 'packet'>;

/** On the native thread. */
export function relayThrough(port: MessagePort): void {
  linkHooks.relay = (node, { packet, ...message }) => {
    const parcel = packet && consignPostable(toPostable(packet), agentOfNode(selfNode));
    const consignment = consignmentFor(selfNode, message.kind, message.a, null);
    port.postMessage({ ...message, node, parcel, consignment } satisfies Relayed, parcel?.transfers);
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

function pass({ node, kind, a, b, c, d, parcel, consignment }: Relayed): void {
  takeIn(consignment);
  // The cell's keeper may have died since the thread looked.
  if (kind === Kind.Release) releaseCell(a);
  else sendTo(node, kind, a, b, c, parcel && fromPostable(parcel), d);
}
