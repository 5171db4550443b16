// A native thread has no links, so its node sends its messages for it. The node also keeps count of the Ractors and
// ports that the thread holds, to let go of them when it exits.
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { releaseCell } from '../../cluster/cell-references.js';
import { linkHooks, sendTo } from '../../cluster/links.js';
import type { Unsent } from '../../cluster/out-link.js';
import { fromPostable, type Postable, toPostable } from '../../codec/index.js';

type Note = { cell: number; isHeld: boolean } | ({ node: number; parcel: Postable | null } & Omit<Unsent, 'packet'>);

let toNode: MessagePort | undefined;

/** On the native thread. */
export function relayThrough(port: MessagePort): void {
  toNode = port;
  linkHooks.relay = (node, { packet, ...message }) => {
    const parcel = packet && toPostable(packet);
    port.postMessage({ node, parcel, ...message } satisfies Note, parcel?.transfers);
  };
}

/** On the native thread: it has taken, or is about to release, its one reference to a cell. */
export function noteHeldByNative(cell: number, isHeld: boolean): void {
  toNode?.postMessage({ cell, isHeld } satisfies Note);
}

/** The node's end. */
export class Relay {
  private readonly channel = new MessageChannel();
  private readonly held = new Set<number>();
  private isConnected = false;

  constructor() {
    this.channel.port1.on('message', (note: Note) => this.handle(note)).unref();
  }

  /** The other end, the first time that it is asked for. */
  connect(): MessagePort | null {
    const port = this.isConnected ? null : this.channel.port2;
    this.isConnected = true;
    return port;
  }

  /** Called before a reply is handled, so that the result never overtakes what the call has sent. */
  drain(): void {
    for (let received; (received = receiveMessageOnPort(this.channel.port1));) this.handle(received.message as Note);
  }

  /** The thread has exited, or is idle and about to. */
  close(): void {
    this.drain();
    this.channel.port1.close();
    for (const cell of this.held) releaseCell(cell);
  }

  private handle(note: Note): void {
    if ('node' in note) {
      sendTo(note.node, note.kind, note.a, note.b, note.c, note.parcel && fromPostable(note.parcel), note.d);
    } else if (note.isHeld) {
      this.held.add(note.cell);
    } else {
      this.held.delete(note.cell);
    }
  }
}
