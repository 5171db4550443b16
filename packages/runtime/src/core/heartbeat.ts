// What other threads can see of this node while it is too busy to answer: who runs, and since when.
import { performance } from 'node:perf_hooks';
import { now } from '../clock.js';
import * as nodes from '../memory/nodes.js';

import { LONGEST_TIMER_MS } from '../real-timers.js';
import { settings } from '../settings/values.js';
import type { GreenThread } from './green-thread.js';
import type { ThreadGroup } from './group.js';
import { FULL_FUEL, scheduler, type Threadless } from './state.js';

const { nodeWords: words, nodeFloats: floats, selfBase } = nodes;
const HEARTBEAT = selfBase + nodes.HEARTBEAT;
const STUCK = selfBase + nodes.STUCK;
const IN_TURN = selfBase + nodes.IN_TURN;
const LAST_THREAD = selfBase / 2 + nodes.LAST_THREAD;
const LAST_RACTOR = selfBase / 2 + nodes.LAST_RACTOR;

const LAST_CALL = selfBase / 2 + nodes.LAST_CALL;

const shown = { thread: undefined as string | undefined, ractor: undefined as string | undefined, ractorId: -1 };

/** At every switch, so it writes as little as it can. */
export function showWhoRuns(group: ThreadGroup, thread: GreenThread | Threadless): void {
  floats[LAST_THREAD] = thread.id;
  floats[LAST_CALL] = thread.callKey ?? 0;
  // Comparing names takes a call, unless there are none.
  const hasNewName = (thread.name ?? shown.thread) !== undefined && thread.name !== shown.thread;
  if (hasNewName || group.id !== shown.ractorId) showRest(group, thread.name);
}

function showRest({ id, name }: ThreadGroup, threadName: string | undefined): void {
  floats[LAST_RACTOR] = shown.ractorId = id;
  if ((name ?? threadName ?? shown.ractor ?? shown.thread) === undefined) return;
  if (name !== shown.ractor) nodes.writeName(nodes.RACTOR_NAME, (shown.ractor = name) ?? '');
  if (threadName !== shown.thread) nodes.writeName(nodes.THREAD_NAME, (shown.thread = threadName) ?? '');
}

export function showDaemon(isRunning: boolean): void {
  words[IN_TURN] = isRunning && scheduler.holds === 0 ? nodes.DAEMON_TURN : 1;
}

/** Reads the clock after a stretch of some thread's code, and shows that this node still moves. */
export function readClock(): number {
  const time = now();
  const gap = time - scheduler.now;
  if (gap > holds.noticedMs && (holds.isWatched || gap >= settings.stuckAfter)) noticeGap(gap);
  words[HEARTBEAT]++;
  if (words[STUCK] !== 0) Atomics.store(words, STUCK, 0);
  scheduler.fuel = FULL_FUEL;
  return (scheduler.now = time);
}

export const holdHooks = {
  /** A thread has held this node for `stuckAfter` or more. */
  onStuck(_ms: number): void {},
  /** While holds are watched: code has held it beyond a slice, in this group's turn, or as async code with null. */
  onHold(_group: ThreadGroup | null): void {},
};

const UNWATCHED_GAP_MS = 0.9;
const WATCHED_GAP_MS = 0.05;
const holds = { noticedMs: UNWATCHED_GAP_MS, isWatched: false, idleMs: 0.5 };

export function watchHolds(isWatched: boolean): void {
  if (isWatched === holds.isWatched) return;
  holds.isWatched = isWatched;
  holds.noticedMs = isWatched ? WATCHED_GAP_MS : UNWATCHED_GAP_MS;
  holds.idleMs = performance.nodeTiming.idleTime;
}

function noticeGap(ms: number): void {
  const { group } = scheduler;
  if (group !== null && ms >= settings.stuckAfter) holdHooks.onStuck(ms);
  if (!holds.isWatched) return;
  // Outside a turn the gap may be rest, which only libuv can tell.
  const before = holds.idleMs;
  if (group === null) holds.idleMs = performance.nodeTiming.idleTime;
  if (ms - (holds.idleMs - before) > settings.timeslice) holdHooks.onHold(group);
}

/** How long anything waits for code that has been told to stop. It is a time even where `stuckAfter` is turned off. */
export const patience = (): number =>
  settings.stuckAfter === Infinity ? 1000 : Math.min(settings.stuckAfter, LONGEST_TIMER_MS);
