// MessagePorts between nodes, for what a ring cannot carry. Only the main thread can reach every node, so a sender
// hands the far end of a new channel over through it, once, and may post at once.
import { MessageChannel, type MessagePort, receiveMessageOnPort, type Transferable } from 'node:worker_threads';
import { requestTick } from '../core/loop.js';
import { selfNode } from '../memory/nodes.js';

/** Gives the node `to` a port on which `from` will post; with `isDuplex`, `to` may post on it too. */
export interface Introduction {
  from: number;
  to: number;
  port: MessagePort;
  isDuplex: boolean;
}

/** This node's control ports: to the main thread, or on the main thread to each worker. */
export interface Switchboard {
  route(introduction: Introduction): void;
  /** Handles, now, the introductions that are waiting and may concern `peer`. */
  drain(peer: number): void;
}

const outbound = new Map<number, MessagePort>();
/** A sender posts on one port only, but may have made its own before a duplex one reached it. */
const inbound = new Map<number, MessagePort[]>();
let switchboard: Switchboard;

export function setSwitchboard(board: Switchboard): void {
  switchboard = board;
}

export function acceptIntroduction({ from, port, isDuplex }: Introduction): void {
  inbound.set(from, [...(inbound.get(from) ?? []), port]);
  if (isDuplex && !outbound.has(from)) outbound.set(from, port);
  requestTick();
}

export function postTo(node: number, message: unknown, transfers: Transferable[]): void {
  if (!outbound.has(node)) switchboard.drain(node);
  let port = outbound.get(node);
  if (port === undefined) {
    const { port1, port2 } = new MessageChannel();
    outbound.set(node, (port = port1));
    switchboard.route({ from: selfNode, to: node, port: port2, isDuplex: false });
  }
  port.postMessage(message, transfers);
}

function receiveNow(node: number): unknown {
  for (const port of inbound.get(node) ?? []) {
    const received = receiveMessageOnPort(port);
    if (received !== undefined) return received.message;
  }
  return undefined;
}

/** The next message that `node` posted, or undefined while its port is still on the way. */
export function receiveFrom(node: number): unknown {
  const message = receiveNow(node);
  if (message !== undefined) return message;
  switchboard.drain(node);
  return receiveNow(node);
}

export function closeChannels(node: number): void {
  outbound.get(node)?.close();
  for (const port of inbound.get(node) ?? []) port.close();
  outbound.delete(node);
  inbound.delete(node);
}
