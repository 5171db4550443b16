// This node's links, and its doorbell, as the scheduler's source of events.
import type { Packet } from '../codec/format.js';
import { discard } from '../codec/ownership.js';
import { RactorError } from '../errors.js';
import * as nodes from '../memory/nodes.js';
import { requestTick, setEventSource, tickNow } from '../scheduler/scheduler.js';
import { inEmptyContext } from '../scheduler/context.js';
import { closeChannels } from './channels.js';
import { consignmentFor } from './consignments.js';
import { bellOf, bells } from './doorbell.js';
import { InLink } from './in-link.js';
import { handlers, linkObserver, type MessageHandler } from './kinds.js';
import { type Message, OutLink, spilling } from './out-link.js';
import { adoptOffered, findRings, freeRing, writerOf } from './ring-arena.js';
import { spinUntil } from './spin.js';

const { nodeWords, nodeFloats, selfNode, isAlive, slotOf } = nodes;
const NEW_LINKS = nodes.selfBase + nodes.NEW_LINKS;
const SENT = nodes.selfBase / 2 + nodes.SENT;
const OWN_BELL = bellOf(selfNode);
/** One busy link cannot keep the others, or the threads, waiting. */
const MESSAGES_PER_POLL = 64;
const LINKS_KEPT = 8;

/** Other work that arrives through shared memory: its maker publishes it, then calls `ringDoorbell`. */
export interface Poller {
  hasWork(): boolean;
  poll(): void;
}

const outLinks = new Map<number, OutLink>();
/** The last link used to each slot, which saves the Map on the hot path. */
const recentOutLinks: (OutLink | undefined)[] = [];
const allInLinks = new Map<number, InLink>();
/** Those that were not resting when a link was last adopted. */
let inLinks: InLink[] = [];
const pollers: Poller[] = [];

const state = {
  isStarted: false,
  isPolling: false,
  isAsleep: false,
  isListening: false,
  hadTraffic: false,
  hasJustSpun: false,
};

export const linkHooks = {
  /** Sends ahead the shareable values that a packet names. Returns the packet to send. */
  announceShared: (packet: Packet, _node: number): Packet => packet,
  /** On a native thread, which has no links: has its node send the message. */
  relay(_node: number, _message: Message): void {
    throw new RactorError('code inside blocking() cannot send messages: return the value, or trigger a postponedJob');
  },
  /** Runs before each turn, and before the node sleeps. */
  checkActivity: (): void => {},
};

/** Sends a message, in order with all others to that node. False if the node is dead; the packet is then discarded. */
export function sendTo(node: number, kind: number, a = 0, b = 0, c = 0, packet: Packet | null = null, d = 0): boolean {
  if (nodes.isNativeThread) {
    linkHooks.relay(node, { kind, a, b, c, d, packet });
    return true;
  }
  if (node === selfNode) {
    (handlers[kind] as MessageHandler)(node, a, b, c, packet, d);
    return true;
  }
  if (!isAlive(node)) {
    if (packet !== null) discard(packet);
    return false;
  }
  if (packet !== null && packet.shared !== null) packet = linkHooks.announceShared(packet, node);
  let link = recentOutLinks[slotOf(node)];
  if (link === undefined || link.to !== node || !link.isOpen) link = linkTo(node);
  link.sequence++;
  if (linkObserver.current !== null) linkObserver.current.sent(node, kind, link.sequence);
  link.send(kind, a, b, c, d, packet, consignmentFor(node, kind, a, packet));
  nodeFloats[SENT]++;
  expectTraffic();
  return true;
}

/** An answer may come soon, so the node should spin before it sleeps. */
export function expectTraffic(): void {
  state.hadTraffic = true;
  requestTick();
}

function linkTo(node: number): OutLink {
  startLinks();
  const link = outLinks.get(node) ?? new OutLink(node);
  outLinks.set(node, link);
  if (!link.isOpen) link.open();
  while (recentOutLinks.length <= slotOf(node)) recentOutLinks.push(undefined);
  return (recentOutLinks[slotOf(node)] = link);
}

export function addPoller(poller: Poller): void {
  pollers.push(poller);
  startLinks();
}

function adoptNewLinks(): void {
  Atomics.store(nodeWords, NEW_LINKS, 0);
  for (const ring of adoptOffered(selfNode)) {
    const from = writerOf(ring);
    const link = allInLinks.get(from) ?? new InLink(from);
    allInLinks.set(from, link);
    link.adopt(ring);
  }
  inLinks = [...allInLinks.values()].filter(({ ring }) => ring !== 0);
}

/** For a node that has gone quiet. Rings stay only while they are few or in use, or they would grow as N squared. */
export function restLinks(): void {
  const open = [...outLinks.values()].filter(({ isOpen }) => isOpen);
  const hasMany = open.length > LINKS_KEPT && selfNode !== nodes.MAIN_NODE;
  for (const link of open)
    if (isAlive(link.to) && (link.isLarge || (hasMany && link.to !== nodes.MAIN_NODE))) link.rest();
}

export function hasIncomingWork(): boolean {
  for (let i = 0; i < inLinks.length; i++) if (inLinks[i].hasMessage()) return true;
  for (let i = 0; i < pollers.length; i++) if (pollers[i].hasWork()) return true;
  return Atomics.load(nodeWords, NEW_LINKS) !== 0;
}

/** Handles some of what has arrived, and says whether anything had. Inside a handler it does nothing. */
export function pollLinks(limit = MESSAGES_PER_POLL): boolean {
  if (state.isPolling || !state.isStarted) return false;
  state.isPolling = true;
  let found = false;
  try {
    if (Atomics.load(nodeWords, NEW_LINKS) !== 0) adoptNewLinks();
    const links = inLinks;
    for (let i = 0; i < links.length; i++) if (links === inLinks && links[i].poll(limit)) found = true;
    for (let i = 0; i < pollers.length; i++) {
      if (!pollers[i].hasWork()) continue;
      pollers[i].poll();
      found = true;
    }
    if (spilling.size > 0) for (const link of spilling) if (link.flush()) found = true;
  } finally {
    state.isPolling = false;
  }
  if (found) state.hadTraffic = true;
  return found;
}

/** Handles at least every message that was in a ring when it was called. */
export function drainLinks(): void {
  // More rounds than a link's rings can hold messages for, so that a flood cannot keep it here.
  for (let round = 0; round < 512 && pollLinks(); round++);
}

function onBell(): void {
  state.isListening = false;
  tickNow();
}

function listen(value: number): boolean {
  const waiting = Atomics.waitAsync(nodeWords, OWN_BELL, value);
  if (waiting.async) void waiting.value.then(onBell);
  return waiting.async;
}

function sleep(): boolean {
  const value = bells.markAsleep(OWN_BELL);
  state.isAsleep = true;
  linkHooks.checkActivity();
  if (hasIncomingWork()) return false;
  if (spilling.size > 0) for (const link of spilling) if (link.canFlush()) return false;
  // A wait from before a timer woke the node is still good: a notify reaches it whatever the word holds.
  return (state.isListening ||= inEmptyContext(listen, value));
}

/** Makes this node listen to its doorbell. */
export function startLinks(): void {
  if (state.isStarted || nodes.isNativeThread) return;
  state.isStarted = true;
  setEventSource({
    poll() {
      if (state.isAsleep) {
        state.isAsleep = false;
        bells.markAwake(OWN_BELL);
      }
      // After a spin there is most likely one message, and looking for a second would wait for another cache line.
      const limit = state.hasJustSpun ? 1 : MESSAGES_PER_POLL;
      state.hasJustSpun = false;
      return pollLinks(limit);
    },
    checkActivity: () => linkHooks.checkActivity(),
    spin() {
      if (!state.hadTraffic) return false;
      state.hadTraffic = false;
      return (state.hasJustSpun = spinUntil(hasIncomingWork));
    },
    sleep,
  });
}

/** Takes in the last of what a dead node sent, and frees the links with it. */
export function closeLinks(node: number): void {
  const wasPolling = state.isPolling;
  state.isPolling = true;
  try {
    adoptNewLinks();
    for (const link of inLinks.filter(({ from }) => from === node)) {
      link.poll(Infinity);
      link.setStalled(false);
    }
  } finally {
    state.isPolling = wasPolling;
  }
  allInLinks.delete(node);
  inLinks = inLinks.filter(({ from }) => from !== node);

  outLinks.get(node)?.close();
  outLinks.delete(node);
  if (recentOutLinks[slotOf(node)]?.to === node) recentOutLinks[slotOf(node)] = undefined;
  findRings((from, to) => (from === node && to === selfNode) || (from === selfNode && to === node)).forEach(freeRing);
  closeChannels(node);
}
