// This node's links, and its doorbell, as the scheduler's source of events.
//
// Messages that come one at a time from one link make a *streak*: two nodes are answering each other. Each then waits for
// the next message where it stands, in `catchNext`, and looks at that link alone.
import type { Packet } from '../codec/format.js';
import { discard } from '../codec/ownership.js';
import { ringDoorbell } from '../core/doorbell.js';
import { readClock } from '../core/heartbeat.js';
import { type EventSource, isAnythingDue, requestTick, setEventSource, tickNow } from '../core/loop.js';
import { scheduler } from '../core/state.js';
import { RactorError } from '../errors.js';
import { ASLEEP, bellOf } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { MAX_NODES } from '../memory/nodes.js';
import { closeChannels } from './channels.js';
import { InLink, type Message, OutLink, spilling } from './link.js';
import { addressNotesIn, handlers, Kind, linkObserver, type MessageHandler } from './records.js';
import { adoptOffered, findRings, freeRing, ringWords, SILENT_WORD, writerOf } from './ring-arena.js';
import { countSleep, Found, glance, napUntil, spinning, spinUntil } from './spin.js';

const { nodeWords, nodeFloats, selfNode, isAlive, slotOf } = nodes;
const NEW_LINKS = nodes.selfBase + nodes.NEW_LINKS;
const SENT = nodes.selfBase / 2 + nodes.SENT;

const OWN_BELL = bellOf(selfNode);
/** One busy link cannot keep the others, or the threads, waiting. */
const MESSAGES_PER_POLL = 64;
const LINKS_KEPT = 8;
/** A streak looks at the other links once in this many messages. */
const REVIEWED = 8;
/** A streak that was of no use doubles the number of single messages that it takes to begin the next, up to this. */
const MOST_SINGLES = 256;
const FEWEST_SINGLES = 2;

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
  isAsleep: false,
  isListening: false,
  /** The link that had the last message. */
  lastRead: null as InLink | null,
  /** How many more must come from there, one at a time, before a streak begins or is reviewed. */
  singlesLeft: FEWEST_SINGLES,
  singlesToBegin: FEWEST_SINGLES,
};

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
  if (linkSource.streak === null && ((linkSource.wouldSpin = spinning.isWorthwhile) || !state.isAsleep)) requestTick();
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
  for (let i = 0; i < inLinks.length; i++) {
    const link = inLinks[i];
    if (link.ring !== 0 && Atomics.load(ringWords, link.reader.next) !== 0 && !link.isStalled) return true;
  }
  for (let i = 0; i < pollers.length; i++) if (pollers[i].hasWork()) return true;
  return Atomics.load(nodeWords, NEW_LINKS) !== 0;
}

/** As `hasIncomingWork`, leaving out messages of these kinds. */
export const hasIncomingOtherThan = (kinds: readonly Kind[]): boolean =>
  inLinks.some((link) => link.hasOtherThan(kinds)) ||
  pollers.some((poller) => poller.hasWork()) ||
  Atomics.load(nodeWords, NEW_LINKS) !== 0;

/** Handles some of what has arrived, and says whether anything had. Inside a handler it does nothing. */
export function pollLinks(isScheduler?: boolean): boolean {
  if (state.isAsleep && isScheduler) {
    state.isAsleep = false;
    Atomics.and(nodeWords, OWN_BELL, ~ASLEEP);
  }
  if (scheduler.isPolling || !state.isStarted) return false;
  scheduler.isPolling = true;
  try {
    if (!pollAll()) return false;
  } finally {
    scheduler.isPolling = false;
  }
  linkSource.wouldSpin = spinning.isWorthwhile || linkSource.streak !== null;
  return true;
}

function pollAll(): boolean {
  if (Atomics.load(nodeWords, NEW_LINKS) !== 0) adoptNewLinks();
  const before = state.lastRead;
  let messages = 0;
  let hasOtherWork = false;
  for (let i = 0, links = inLinks; i < links.length && links === inLinks; i++) {
    const count = links[i].poll(MESSAGES_PER_POLL);
    if (count === 0) continue;
    messages += count;
    state.lastRead = links[i];
  }
  for (let i = 0; i < pollers.length; i++) {
    if (!pollers[i].hasWork()) continue;
    pollers[i].poll();
    hasOtherWork = true;
  }
  if (spilling.size > 0) for (const link of spilling) if (link.flush()) hasOtherWork = true;
  if (messages === 0 && !hasOtherWork) return false;
  if (messages > 1 || hasOtherWork || state.lastRead !== before) endStreak();
  else if (--state.singlesLeft === 0) reviewStreak();
  return true;
}

/** After a spin there is most likely one message, and looking for a second would wait for another cache line. */
function pollOne(link: InLink, only: MessageHandler | undefined): boolean {
  scheduler.isPolling = true;
  try {
    if (link.poll(1, only) === 0) return false;
  } finally {
    scheduler.isPolling = false;
  }
  if (--state.singlesLeft === 0) reviewStreak();
  return true;
}

function reviewStreak(): void {
  if (state.isAsleep || spilling.size > 0 || hasIncomingWork()) return endStreak(true);
  if (linkSource.streak !== null) state.singlesToBegin = FEWEST_SINGLES;
  state.singlesLeft = REVIEWED;
  linkSource.streak = state.lastRead;
  linkSource.wouldSpin = true;
}

function endStreak(wasOfNoUse = false): void {
  if (wasOfNoUse) state.singlesToBegin = Math.min(2 * state.singlesToBegin, MOST_SINGLES);
  state.singlesLeft = state.singlesToBegin;
  linkSource.streak = null;
  linkSource.wouldSpin &&= spinning.isWorthwhile;
}

/** Waits a moment for a message, and says whether it has taken any in. With `only`, it leaves those of other handlers. */
function spin(only?: MessageHandler): boolean {
  const link = state.lastRead as InLink;
  let found: Found;
  if (linkSource.streak !== null) {
    found = spinning.isWorthwhile ? spinUntil(link.reader.next, hasIncomingWork) : napUntil(link.reader.next);
  } else if (hasIncomingWork()) {
    found = Found.Elsewhere;
  } else {
    const isWatched = link !== null && link.ring !== 0 && !link.isStalled && spilling.size === 0;
    found = spinUntil(isWatched ? link.reader.next : SILENT_WORD, hasIncomingWork);
  }
  if (found === Found.AtWord && pollOne(link, only)) return true;
  if (linkSource.streak !== null) endStreak(!spinning.isWorthwhile);
  linkSource.wouldSpin = false;
  return found !== Found.Nothing && only === undefined && pollLinks(true);
}

/**
 * For code that is about to wait for a message. If this node has nothing else to do, it would leave that code, spin, and
 * come back. On a streak it waits at once, and says whether it has handled a message. That must be one for `handler`:
 * another, such as a kill, may not run on the stack of the code that it is about.
 */
export function catchNext(handler: MessageHandler): boolean {
  return linkSource.streak !== null && !scheduler.isPolling && !isAnythingDue() && spin(handler);
}

/**
 * `catchNext` for async code, which waits only briefly. Promise callbacks may be queued behind it: with work to do
 * meanwhile, or with the very request that it waits to have answered.
 */
export function catchSoon(handler: MessageHandler): boolean {
  const link = linkSource.streak;
  if (link === null || scheduler.isPolling) return false;
  // Any amount of the caller's own work may lie between two awaits.
  readClock();
  if (isAnythingDue()) return false;
  return spinning.isWorthwhile ? glance(link.reader.next) && pollOne(link, handler) : spin(handler);
}

export const catchMail = (isAsync: boolean): boolean =>
  (isAsync ? catchSoon : catchNext)(handlers[Kind.Mail] as MessageHandler);

/** Handles at least every message that was in a ring when it was called. */
export function drainLinks(): void {
  // More rounds than a link's rings can hold messages for, so that a flood cannot keep it here.
  for (let round = 0; round < 512 && pollLinks(); round++);
}

/** For a node whose next work comes by a socket, which a spin does not watch: it sleeps at once this time. */
export function skipSpin(): void {
  linkSource.wouldSpin = false;
  endStreak();
}

function onBell(): void {
  state.isListening = false;
  tickNow();
}

export const linkSource = {
  /** Set by traffic, since more of it may come soon. */
  wouldSpin: false,
  /** The link of the streak. While it is set the node is awake, so a tick is due, and `wouldSpin` is true. */
  streak: null as InLink | null,
  checkActivity: null as EventSource['checkActivity'],

  poll: pollLinks,

  spin,

  sleep(): boolean {
    if (this.streak !== null) endStreak();
    if (spinning.sleepsToSkip > 0) countSleep();
    const value = Atomics.or(nodeWords, OWN_BELL, ASLEEP) | ASLEEP;
    state.isAsleep = true;
    this.checkActivity?.();
    if (hasIncomingWork()) return false;
    if (spilling.size > 0) for (const link of spilling) if (link.canFlush()) return false;
    // A wait from before a timer woke the node is still good: a notify reaches it whatever the word holds.
    if (state.isListening) return true;
    const waiting = Atomics.waitAsync(nodeWords, OWN_BELL, value);
    if (waiting.async) void waiting.value.then(onBell);
    return (state.isListening = waiting.async);
  },
};

/** Makes this node listen to its doorbell. */
export function startLinks(): void {
  if (state.isStarted || nodes.isNativeThread) return;
  state.isStarted = true;
  setEventSource(linkSource);
}

/** Takes in the last of what a dead node sent, and frees the links with it. */
export function closeLinks(node: number): void {
  const wasPolling = scheduler.isPolling;
  scheduler.isPolling = true;
  try {
    adoptNewLinks();
    for (const link of inLinks.filter(({ from }) => from === node)) {
      link.poll(Infinity);
      link.setStalled(false);
    }
  } finally {
    scheduler.isPolling = wasPolling;
  }
  state.lastRead = null;
  endStreak();
  allInLinks.delete(node);
  inLinks = inLinks.filter(({ from }) => from !== node);

  outLinks.get(node)?.close();
  outLinks.delete(node);
  if (recentOutLinks[slotOf(node)]?.to === node) recentOutLinks[slotOf(node)] = undefined;
  findRings((from, to) => (from === node && to === selfNode) || (from === selfNode && to === node)).forEach(freeRing);
  closeChannels(node);
}
