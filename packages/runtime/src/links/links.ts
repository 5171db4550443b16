// Sending to other nodes. polling.ts is the other end.
import type { Packet } from '../codec/format.js';
import { discard } from '../codec/ownership.js';
import { ringDoorbell } from '../core/doorbell.js';
import { requestTick } from '../core/loop.js';
import { RactorError } from '../errors.js';
import * as nodes from '../memory/nodes.js';
import { MAX_NODES } from '../memory/nodes.js';
import { closeChannels } from './channels.js';
import { type Message, OutLink } from './link.js';
import { closeLinkFrom, linkSource, startLinks } from './polling.js';
import { addressNotesIn, handlers, Kind, linkObserver, type MessageHandler } from './records.js';
import { findRings, freeRing } from './ring-arena.js';
import { spinning } from './spin.js';

const { nodeFloats, selfNode, isAlive, slotOf } = nodes;
const SENT = nodes.selfBase / 2 + nodes.SENT;
const LINKS_KEPT = 8;

const outLinks = new Map<number, OutLink>();
/** The last link used to each slot, which saves the Map on the hot path. */
const recentOutLinks: (OutLink | undefined)[] = [];

export const linkHooks = {
  /** Sends ahead the shareable values that a packet names. */
  announceShared(_packet: Packet, _node: number): void {},
  /** On a native thread, which has no links: has its node send the message. */
  relay(_node: number, _message: Message): void {
    throw new RactorError('code inside blocking() cannot send messages: return the value, or trigger a postponedJob');
  },
};

/**
 * Sends a message, in order with all others to that node. False if the node is known to be dead; the packet is then
 * discarded. What is sent to one that has only just died is lost with it. With `isQuiet`, the caller rings the doorbell.
 */
export function sendTo(
  node: number,
  kind: Kind,
  a = 0,
  b = 0,
  c = 0,
  packet: Packet | null = null,
  d = 0,
  isQuiet?: boolean,
): boolean {
  let link = recentOutLinks[node & (MAX_NODES - 1)];
  let notes = 0;
  if ((packet === null ? kind !== Kind.Mail : !packet.isPlain) || link === undefined || link.openTo !== node) {
    if (nodes.isNativeThread) {
      linkHooks.relay(node, { kind, a, b, c, d, packet });
      return true;
    }
    if (node === selfNode) {
      (handlers[kind] as MessageHandler)(node, a, b, c, packet, d);
      return true;
    }
    if (!isAlive(node)) {
      discard(packet);
      return false;
    }
    if (packet !== null && packet.shared !== null) linkHooks.announceShared(packet, node);
    if (link?.openTo !== node) link = linkTo(node);
    notes = addressNotesIn(node, kind, a, packet);
  }
  link.sequence++;
  if (linkObserver.current !== null) linkObserver.current.sent(node, kind, link.sequence);
  if (link.spill !== null || !link.write(kind, a, b, c, d, packet, notes)) link.hold(kind, a, b, c, d, packet, notes);
  else if (!isQuiet) ringDoorbell(node, link.bell);
  nodeFloats[SENT]++;
  // An answer may come soon. A node that sleeps, and would not spin for it, can go on sleeping.
  if (linkSource.streak === null && ((linkSource.wouldSpin = spinning.isWorthwhile) || !linkSource.isAsleep))
    requestTick();
  return true;
}

function linkTo(node: number): OutLink {
  startLinks();
  const link = outLinks.get(node) ?? new OutLink(node);
  outLinks.set(node, link);
  if (!link.isOpen) link.open();
  while (recentOutLinks.length <= slotOf(node)) recentOutLinks.push(undefined);
  return (recentOutLinks[slotOf(node)] = link);
}

/** For a node that has gone quiet. Rings stay only while they are few or in use, or they would grow as N squared. */
export function restLinks(): void {
  const open = [...outLinks.values()].filter(({ isOpen }) => isOpen);
  const hasMany = open.length > LINKS_KEPT && selfNode !== nodes.MAIN_NODE;
  for (const link of open)
    if (isAlive(link.to) && (link.isLarge || (hasMany && link.to !== nodes.MAIN_NODE))) link.rest();
}

/** Takes in the last of what a dead node sent, and frees the links with it. */
export function closeLinks(node: number): void {
  closeLinkFrom(node);
  outLinks.get(node)?.close();
  outLinks.delete(node);
  if (recentOutLinks[slotOf(node)]?.to === node) recentOutLinks[slotOf(node)] = undefined;
  findRings((from, to) => (from === node && to === selfNode) || (from === selfNode && to === node)).forEach(freeRing);
  closeChannels(node);
}
