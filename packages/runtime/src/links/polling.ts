// The links to this node, and its doorbell, as the scheduler's source of events.
//
// Messages that come one at a time from one link make a *streak*: two nodes are answering each other. Each then waits for
// the next message where it stands, in `catchNext`, and looks at that link alone.
import { readClock } from '../core/heartbeat.js';
import { type EventSource, isAnythingDue, setEventSource, tickNow } from '../core/loop.js';
import { scheduler } from '../core/state.js';
import { ASLEEP, bellOf } from '../memory/bell.js';
import * as nodes from '../memory/nodes.js';
import { InLink, spilling } from './link.js';
import { handlers, Kind, type MessageHandler } from './records.js';
import { adoptOffered, ringWords, SILENT_WORD, writerOf } from './ring-arena.js';
import { countSleep, Found, glance, spinning, spinUntil } from './spin.js';

const { nodeWords, selfNode } = nodes;
const NEW_LINKS = nodes.selfBase + nodes.NEW_LINKS;
const OWN_BELL = bellOf(selfNode);
/** One busy link cannot keep the others, or the threads, waiting. */
const MESSAGES_PER_POLL = 64;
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

const allInLinks = new Map<number, InLink>();
/** Those that were not resting when a link was last adopted. */
let inLinks: InLink[] = [];
const pollers: Poller[] = [];

const state = {
  isStarted: false,
  isListening: false,
  /** The link that had the last message. */
  lastRead: null as InLink | null,
  /** How many more must come from there, one at a time, before a streak begins or is reviewed. */
  singlesLeft: FEWEST_SINGLES,
  singlesToBegin: FEWEST_SINGLES,
};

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
  inLinks.some((link) => link.has((kind) => !kinds.includes(kind), true)) ||
  pollers.some((poller) => poller.hasWork()) ||
  Atomics.load(nodeWords, NEW_LINKS) !== 0;

/** Whether a message from `node` about the call `id` waits to be handled. */
export const hasIncoming = (node: number, kind: Kind, id: number): boolean =>
  allInLinks.get(node)?.has((each, first) => each === kind && first === id, false) === true;

/** Handles some of what has arrived, and says whether anything had. Inside a handler it does nothing. */
export function pollLinks(isScheduler?: boolean): boolean {
  if (linkSource.isAsleep && isScheduler) {
    linkSource.isAsleep = false;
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
  if (linkSource.isAsleep || spilling.size > 0 || hasIncomingWork()) return endStreak(true);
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
  // What has gathered while this node was busy is taken in whole: a call may have its cancel behind it.
  if (linkSource.streak === null ? hasIncomingWork() : link.reader.hasSeveral) {
    found = Found.Elsewhere;
  } else if (linkSource.streak !== null) {
    found = spinning.isWorthwhile ? spinUntil(link.reader.next, hasIncomingWork) : Found.Nothing;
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
  if (link === null || scheduler.isPolling || !spinning.isWorthwhile) return false;
  // Any amount of the caller's own work may lie between two awaits.
  readClock();
  return !isAnythingDue() && glance(link.reader.next) && pollOne(link, handler);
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
  isAsleep: false,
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
    this.isAsleep = true;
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

/** Takes in the last of what a dead node sent. */
export function closeLinkFrom(node: number): void {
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
}
