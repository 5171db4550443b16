// The loop of one node. A tick runs until there is nothing to do, promise callbacks are due, or libuv is due its turn.
// The ticks between two turns of libuv make a burst.
import { BUSY_SINCE, nodeWords, RUN_QUEUE, selfBase } from '../memory/nodes.js';
import { nextTick } from '../real-timers.js';
import { settings } from '../settings/values.js';
import { Alarm, Anchor, NextTurn } from './event-loop.js';
import { Fifo } from './fifo.js';
import type { GreenThread } from './green-thread.js';
import { readClock } from './heartbeat.js';
import { pendingInterrupt } from './interrupts.js';
import { inEmptyContext } from './context.js';
import { FULL_FUEL, scheduler, type Threadless } from './state.js';
import type { Task } from './task.js';
import { markWaiting } from './thread-states.js';
import { timers } from './timers.js';
import type { Wait } from './wait.js';

const RUN_QUEUE_WORD = selfBase + RUN_QUEUE;
const BUSY_SINCE_WORD = selfBase + BUSY_SINCE;
const BURST_MS = 1;
const POLL_MS = 0.005;
/** A task that gets through a tank of fuel faster than this reads the clock less often. */
const SHORT_MS = 0.05;

/** Something that takes turns on this node: a Ractor's threads, Ractors not yet started, a simulation. */
export interface Runnable {
  runTurn(): void;
}

/** Where work comes from that other threads make. */
export interface EventSource {
  /** Whether something is likely to arrive soon enough to `spin` for it. */
  readonly wouldSpin: boolean;
  /** Set while messages come one at a time and from one place, so that `spin` needs no `poll` before it. */
  readonly streak: object | null;
  /** Takes in what has arrived, and says whether anything had. */
  poll(isScheduler: true): boolean;
  /** On a worker: lets the other nodes know whether this one keeps the process alive. */
  checkActivity: (() => void) | null;
  /** Spins for a moment, takes in what comes, and says whether anything did. */
  spin(): boolean;
  /** Arranges for `tickNow` on the next arrival, or returns false if one has come. */
  sleep(): boolean;
}

export const runQueue = new Fifo<Runnable>();
/** Woken waits that no generator drives. They need no GVL. */
const wokenWaits = new Fifo<Wait<unknown>>();
/** Async threads that an observer has seen resume and must see suspend. */
const resumedAsync: GreenThread[] = [];

const never = (): boolean => false;
const NO_SOURCE: EventSource = {
  wouldSpin: false,
  streak: null,
  checkActivity: null,
  poll: never,
  spin: never,
  sleep: () => true,
};

const loop = { source: NO_SOURCE, tickDue: false, deferred: false, nextPollAt: 0.5 };
const anchor = new Anchor();
const alarm = new Alarm(tickNow);
const nextTurn = new NextTurn(() => {
  if (!loop.deferred) return;
  loop.deferred = false;
  tick(true);
});

// A `nextTick` from a promise callback comes once all other promise callbacks have run, and without a turn of libuv.
// Every tick runs in the empty async context, so one that asks for the next need not leave its own.
const resolved = Promise.resolve();
const tickAfterTick = (): void => nextTick(tick);
const tickAfterUserCode = (): void => nextTick(inEmptyContext, tick, false);

export function setEventSource(source: EventSource): void {
  loop.source = source;
  requestTick();
}

/** Whether any woken wait, from this one on, is not a daemon's. One that was aborted before it began is nobody's. */
function hasEssentialWait(from: number): boolean {
  for (let i = Math.max(from, 0); i < wokenWaits.size; i++) if (!wokenWaits.at(i).task?.thread.daemon) return true;
  return false;
}

export function requestTick(): void {
  if (loop.tickDue) {
    if (loop.deferred && (scheduler.holds > 0 || hasEssentialWait(wokenWaits.size - 1))) nextTurn.keepAlive(true);
    return;
  }
  loop.tickDue = true;
  void resolved.then(tickAfterUserCode);
}

/** Like `requestTick`, for a callback from libuv that has nothing of anyone else's on its stack. */
export function tickNow(): void {
  if (loop.tickDue) return;
  loop.tickDue = true;
  tick(true);
}

export function schedule(runnable: Runnable): void {
  runQueue.push(runnable);
  requestTick();
}

export function scheduleWait(wait: Wait<unknown>): void {
  wokenWaits.push(wait);
  requestTick();
}

export function noteAsyncResume(thread: GreenThread): void {
  resumedAsync.push(thread);
  requestTick();
}

/** Whether any Ractor or wait is queued behind what runs now. */
export const hasQueuedWork = (): boolean => runQueue.size + wokenWaits.size > 0;

/** As `hasQueuedWork`, counting timers and libuv too. Every call on a streak asks, so that is written out. */
export const isAnythingDue = (): boolean =>
  runQueue.size + wokenWaits.size > 0 ||
  scheduler.now >= scheduler.burstEnd ||
  (timers.size > 0 && timers.nextDeadline <= scheduler.now);

/** Keeps the process alive until the matching `releaseProcess`. */
export function holdProcess(): void {
  scheduler.holds++;
  requestTick();
}

export function releaseProcess(): void {
  if (--scheduler.holds === 0) requestTick();
}

export const sliceEndOf = (thread: GreenThread | null): number =>
  scheduler.sliceStart + (settings.timeslice / 8) * (thread?.sliceEighths ?? 8);

const isTimeUp = (thread: GreenThread | null): boolean =>
  scheduler.now >= scheduler.yieldAt || scheduler.now >= sliceEndOf(thread);

/** The safepoint test: cheap, because only some calls read the clock. */
export function shouldYield(task: Task | Threadless): boolean {
  return (scheduler.fuel -= task.fuelCost) <= 0 && isDueByClock(task);
}

function isDueByClock(task: Task | Threadless): boolean {
  const before = scheduler.now;
  const time = readClock();
  const { simulation } = task.inherited;
  if (simulation !== null) return simulation.shouldYield();
  task.fuelCost = time - before < SHORT_MS ? Math.max(1, task.fuelCost >> 1) : FULL_FUEL;
  if (scheduler.group !== null) return isTimeUp(task.thread);
  // Async code: its slice is the burst.
  openBurstIfOver();
  return time >= scheduler.burstEnd;
}

/** For a loop in thread code: whether to stop at `checkpoint()` now. */
export function shouldYieldNow(): boolean {
  const task = scheduler.running;
  if (task === null || task.generator === null) return false;
  if (task.alerted && pendingInterrupt(task, false) !== null) return true;
  readClock();
  if (!isTimeUp(task.thread)) return false;
  scheduler.fuel = 0;
  return true;
}

/** Coming from anywhere else, there is no telling when libuv last had a turn. It gets one after this burst. */
function openBurstIfOver(): void {
  if (scheduler.now < scheduler.burstEnd || nextTurn.isPending) return;
  scheduler.burstEnd = scheduler.now + BURST_MS;
  nextTurn.request();
}

/** If libuv has just had its turn, a burst begins, and one that ends in time needs no other turn asked for. */
function tick(isFromLibuv = false): void {
  scheduler.epoch++;
  loop.nextPollAt = 0;
  scheduler.promisesDue = false;
  const time = readClock();
  if (isFromLibuv) scheduler.burstEnd = time + BURST_MS;
  else if (time >= scheduler.burstEnd) openBurstIfOver();
  while (resumedAsync.length > 0) {
    const thread = resumedAsync.pop() as GreenThread;
    if (thread !== scheduler.preempted) markWaiting(thread);
  }
  try {
    if (!runUntilPause()) deferToLibuv();
  } catch (error) {
    // The error is reported as uncaught, but if the process survives it, the scheduler must too.
    deferToLibuv();
    throw error;
  }
}

function resumeWokenWaits(): void {
  for (let count = wokenWaits.size; count > 0; count--) wokenWaits.shift().resume();
}

/** Takes in what has come, and gives one Ractor a turn. Says whether there may be more to do. */
function runRound(source: EventSource): boolean {
  let received = false;
  // Ractors that wake each other have turns that are shorter than a look at the links.
  if (runQueue.size === 0 || scheduler.now >= loop.nextPollAt) {
    loop.nextPollAt = scheduler.now + POLL_MS;
    received = source.poll(true);
  }
  if (timers.size > 0) while (timers.expireOne(scheduler.now));
  if (wokenWaits.size > 0) resumeWokenWaits();
  source.checkActivity?.();
  const hasTurn = runQueue.size > 0;
  if (hasTurn) {
    do runQueue.shift().runTurn();
    while (runQueue.size > 0 && scheduler.now < loop.nextPollAt && !scheduler.promisesDue && wokenWaits.size === 0);
    nodeWords[RUN_QUEUE_WORD] = runQueue.size;
  }
  if (scheduler.promisesDue) return false;
  const hasMore = runQueue.size > 0 || wokenWaits.size > 0;
  if (!hasTurn && (received || hasMore) && !(--scheduler.fuel > 0 && hasMore)) readClock();
  return hasMore || (received && !hasTurn);
}

/** False if the burst is over first. */
function runUntilPause(): boolean {
  while (scheduler.now < scheduler.burstEnd) {
    const { source } = loop;
    if (source.streak === null || runQueue.size > 0 || wokenWaits.size > 0 || timers.size > 0) {
      if (runRound(source)) continue;
    }
    if (!scheduler.promisesDue) {
      if (scheduler.isBusy) {
        nodeWords[BUSY_SINCE_WORD] = 0;
        scheduler.isBusy = false;
      }
      if (source.wouldSpin && source.spin()) {
        // Not after libuv's turn, if that is due: the profiler matches messages to what they wake in the same tick.
        if (wokenWaits.size > 0) resumeWokenWaits();
        if (!scheduler.promisesDue) {
          if (runQueue.size === 0) readClock();
          loop.nextPollAt = scheduler.now + POLL_MS;
          continue;
        }
      } else if (loop.source !== source || !source.sleep()) {
        // The round may have started the links, or something has come.
        continue;
      }
    }
    // Promise callbacks ask for a tick if they need one. So a node that has nothing else to do, and would not spin
    // after them, can go to sleep before them.
    if (scheduler.promisesDue) {
      const hasMore = scheduler.isBusy || runQueue.size + wokenWaits.size + resumedAsync.length > 0;
      if (hasMore || source === NO_SOURCE || source.wouldSpin || !source.sleep()) {
        void resolved.then(tickAfterTick);
        return true;
      }
    }
    loop.tickDue = false;
    if (anchor.isOn !== scheduler.holds > 0) anchor.set(!anchor.isOn);
    if (timers.size > 0) alarm.ringBy(timers.nextDeadline, scheduler.now);
    if (runQueue.size > 0 || wokenWaits.size > 0) requestTick();
    return true;
  }
  return false;
}

function deferToLibuv(): void {
  loop.deferred = true;
  if (!nextTurn.isPending) nextTurn.request();
  anchor.set(scheduler.holds > 0);
  // Daemons alone must let the event loop run dry, or the process would never end.
  nextTurn.keepAlive(scheduler.holds > 0 || scheduler.essentialRan || hasEssentialWait(0));
  scheduler.essentialRan = false;
}
