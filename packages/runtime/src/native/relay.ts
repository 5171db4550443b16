// What passes between a node and a native thread. The thread has no links, so its node sends its messages for it.
import { MessageChannel, type MessagePort, receiveMessageOnPort, type Transferable } from 'node:worker_threads';
import type { Ending } from '../calls/call.js';
import { addressPostable, fromPostable, type Postable, toPostable } from '../codec/postable.js';
import { releaseCell } from '../links/cell-references.js';
import type { Message } from '../links/link.js';
import { linkHooks, sendTo } from '../links/links.js';
import { addressNotesIn, Kind } from '../links/records.js';
import { CALL, words } from '../memory/blocking-region.js';
import { acceptNotes } from '../memory/ledger.js';
import { osThreadOfNode, selfNode } from '../memory/nodes.js';
import { baseOf, selfBase } from '../memory/os-threads.js';
import { flushOutput } from '../output/lines.js';

export interface NativeRequest {
  body: number;
  args: Postable;
  permit: number;
  /** The calling Ractor. */
  cell: number;
  ractorId: number;
  ractorName: string | undefined;
  isDaemon: boolean;
}

/** Null for a call that was cancelled before it began. */
export type Reply = { ending: Ending; outcome: Postable } | null;

/** What piscina carries. The relay comes with a thread's first. */
export interface Job {
  request: NativeRequest | null;
  relay: MessagePort | null;
}

type Relayed = { node: number; parcel: Postable | null; notes: number } & Omit<Message, 'packet'>;

/** On the native thread. */
export function relayThrough(port: MessagePort, serve: (request: NativeRequest) => Promise<Reply>): void {
  port.on('message', async (request: NativeRequest | Int32Array) => {
    if (request instanceof Int32Array) return exitAndTell(request);
    const reply = await serve(request);
    port.postMessage({ reply }, reply?.outcome.transfers);
  });
  linkHooks.relay = (node, { packet, ...message }) => {
    const parcel = packet && addressPostable(toPostable(packet), osThreadOfNode(selfNode));
    const notes = addressNotesIn(selfNode, message.kind, message.a, null);
    port.postMessage({ ...message, node, parcel, notes } satisfies Relayed, parcel?.transfers);
  };
}

function exitAndTell(word: Int32Array): void {
  const tell = (): void => {
    flushOutput();
    Atomics.store(word, 0, 1);
    Atomics.notify(word, 0);
  };
  try {
    process.on('exit', tell).exit(0);
  } finally {
    tell();
  }
}

/** The node's end. */
export class Relay {
  private readonly channel = new MessageChannel();
  private isConnected = false;
  private readonly receive: (message: Relayed | { reply: Reply }) => void;

  constructor(onReply: (reply: Reply) => void) {
    this.receive = (message) => ('reply' in message ? onReply(message.reply) : pass(message));
    this.channel.port1.on('message', this.receive).unref();
  }

  post(request: NativeRequest, transfers: Transferable[]): void {
    this.channel.port1.postMessage(request, transfers);
  }

  /** Asks an idle thread to exit by itself. The word is set once its `exit` listeners have run. */
  askToExit(): Int32Array {
    const word = new Int32Array(new SharedArrayBuffer(4));
    this.channel.port1.postMessage(word);
    return word;
  }

  /** The other end, the first time that it is asked for. */
  connect(): MessagePort | null {
    const port = this.isConnected ? null : this.channel.port2;
    this.isConnected = true;
    return port;
  }

  /** Called before a reply is handled, so that the result never overtakes what the call has sent. */
  drain(): void {
    for (let received; (received = receiveMessageOnPort(this.channel.port1));) this.receive(received.message);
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

// How far a native thread is with its call. The node writes Posted and Cancelled, the thread the other two. They race
// by compare-and-swap, so a thread is terminated only while the cancelled call's own code may be running on it.

const State = { Posted: 1, Running: 2, Finished: 3, Cancelled: 4 } as const;

export function markPosted(osThread: number): void {
  Atomics.store(words, baseOf(osThread) + CALL, State.Posted);
}

/** False if the call was cancelled before it began. */
export function markRunning(): boolean {
  return Atomics.compareExchange(words, selfBase + CALL, State.Posted, State.Running) === State.Posted;
}

/** False if the thread is about to be terminated. */
export function markFinished(): boolean {
  return Atomics.compareExchange(words, selfBase + CALL, State.Running, State.Finished) === State.Running;
}

export function isFinished(osThread: number): boolean {
  return Atomics.load(words, baseOf(osThread) + CALL) === State.Finished;
}

/** Says whether the call's code is running, so that its thread must be terminated. */
export function markCancelled(osThread: number): boolean {
  return Atomics.exchange(words, baseOf(osThread) + CALL, State.Cancelled) === State.Running;
}
