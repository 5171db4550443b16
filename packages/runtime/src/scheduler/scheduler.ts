// The loop of one node. A tick runs until there is nothing to do, promise callbacks are due, or libuv is due its turn.
// The ticks between two turns of libuv make a burst.
import { nodeWords, RUN_QUEUE, selfBase, selfNode } from '../memory/nodes.js';
import type { GreenThread } from '../threads/green-thread.js';
import { now } from './clock.js';
import { cpu, FULL_FUEL } from './cpu.js';
import { afterPromises, Alarm, Anchor, NextTurn } from './event-loop.js';
import { Fifo } from './fifo.js';
import { pendingInterrupt } from './interrupts.js';
import { markWaiting } from './lifecycle.js';
import { beat, reportStuck, showIdle } from './presence.js';
import type { Task } from './task.js';
import { timers } from './timers.js';
import type { Wait } from './wait.js';

const BURST_MS = 1;
/** A task that gets through a tank of fuel faster than this reads the clock less often. */
const SHORT_MS = 0.05;

/** Something that takes turns on this node: a Ractor's threads, Ractors not yet started, a simulation. */
export interface Runnable {
  runTurn(): void;
}

/** Where work comes from that other threads make. */
export interface EventSource {
  /** Takes in what has arrived, and says whether anything had. */
  poll(): boolean;
  /** Lets the other nodes know whether this one keeps the process alive. */
  checkActivity(): void;
  /** Spins for a moment, and says whether something arrived. */
  spin(): boolean;
  /** Arranges for `requestTick` on the next arrival. False if something has arrived already. */
  sleep(): boolean;
}

export const runQueue = new Fifo<Runnable>();
/** Woken waits that no generator drives. They need no GVL. */
const wokenWaits = new Fifo<Wait<unknown>>();
/** Async threads that an observer has seen resume and must see suspend. */
const resumedAsync: GreenThread[] = [];

const loop = { source: null as EventSource | null, tickDue: false, deferred: false };
const anchor = new Anchor();
const alarm = new Alarm(tickNow);
const tickAfterPromises = afterPromises(tick);
const nextTurn = new NextTurn(() => {
  if (!loop.deferred) return;
  loop.deferred = false;
  tickFromLibuv();
});

export function setEventSource(source: EventSource): void {
  loop.source = source;
  requestTick();
}

export function requestTick(): void {
  if (loop.tickDue) {
    if (loop.deferred && (cpu.holds > 0 || wokenWaits.size > 0)) nextTurn.keepAlive(true);
    return;
  }
  loop.tickDue = true;
  tickAfterPromises();
}

/** Like `requestTick`, for a callback from libuv that has nothing of anyone else's on its stack. */
export function tickNow(): void {
  if (loop.tickDue) return;
  loop.tickDue = true;
  tickFromLibuv();
}

/** libuv has just had its turn, so a burst begins, and one that ends in time needs no other turn asked for. */
function tickFromLibuv(): void {
  cpu.burstEnd = now() + BURST_MS;
  tick();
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
export function hasQueuedWork(): boolean {
  return runQueue.size > 0 || wokenWaits.size > 0;
}

/** Keeps the process alive until the matching `releaseProcess`. */
export function holdProcess(): void {
  cpu.holds++;
  requestTick();
}

export function releaseProcess(): void {
  if (--cpu.holds === 0) requestTick();
}

/** Reads the clock after a stretch of some thread's code. */
export function readClock(): number {
  const time = now();
  if (time - cpu.now > BURST_MS && cpu.group !== null) reportStuck(selfNode, time - cpu.now);
  beat();
  cpu.fuel = FULL_FUEL;
  return (cpu.now = time);
}

/** The safepoint test: cheap, because only some calls read the clock. */
export function shouldYield(task: Task): boolean {
  if ((cpu.fuel -= task.fuelCost) > 0) return false;
  const before = cpu.now;
  const time = readClock();
  const { simulation } = task.inherited;
  if (simulation !== null) return simulation.shouldYield(task);
  task.fuelCost = time - before < SHORT_MS ? Math.max(1, task.fuelCost >> 1) : FULL_FUEL;
  if (cpu.group !== null) return time >= cpu.yieldAt;
  // Async code: its slice is the burst.
  openBurstIfOver();
  return time >= cpu.burstEnd;
}

/** For a loop in thread code: whether to stop at `checkpoint()` now. */
export function shouldYieldNow(): boolean {
  const task = cpu.running;
  if (task === null || task.generator === null) return false;
  if (task.alerted && pendingInterrupt(task, false) !== null) return true;
  if (readClock() < cpu.yieldAt) return false;
  cpu.fuel = 0;
  return true;
}

/** Coming from anywhere else, there is no telling when libuv last had a turn. It gets one after this burst. */
function openBurstIfOver(): void {
  if (cpu.now < cpu.burstEnd || nextTurn.isPending) return;
  cpu.burstEnd = cpu.now + BURST_MS;
  nextTurn.request();
}

function tick(): void {
  cpu.epoch++;
  cpu.promisesDue = false;
  readClock();
  while (resumedAsync.length > 0) {
    const thread = resumedAsync.pop() as GreenThread;
    if (thread !== cpu.preempted) markWaiting(thread);
  }
  openBurstIfOver();
  try {
    runUntilPause();
  } catch (error) {
    // The error is reported as uncaught, but if the process survives it, the scheduler must too.
    deferToLibuv();
    throw error;
  }
}

function runUntilPause(): void {
  const { source } = loop;
  while (cpu.now < cpu.burstEnd) {
    const received = source !== null && source.poll();
    if (timers.size > 0) while (timers.expireOne(cpu.now));
    for (let count = wokenWaits.size; count > 0; count--) wokenWaits.shift().resume();
    if (source !== null) source.checkActivity();
    const hasTurn = runQueue.size > 0;
    if (hasTurn) runQueue.shift().runTurn();
    nodeWords[selfBase + RUN_QUEUE] = runQueue.size;
    if (cpu.promisesDue) return tickAfterPromises();
    if (!hasTurn && (received || wokenWaits.size > 0) && !(--cpu.fuel > 0 && hasQueuedWork())) readClock();
    if (hasQueuedWork() || (received && !hasTurn)) continue;
    showIdle();
    if (loop.source !== source) return tickAfterPromises();
    if (source === null || (!source.spin() && source.sleep())) return pause();
  }
  deferToLibuv();
}

function deferToLibuv(): void {
  loop.deferred = true;
  if (!nextTurn.isPending) nextTurn.request();
  anchor.set(cpu.holds > 0);
  // Daemons alone must let the event loop run dry, or the process would never end.
  nextTurn.keepAlive(cpu.holds > 0 || cpu.essentialRan || wokenWaits.size > 0);
  cpu.essentialRan = false;
}

function pause(): void {
  loop.tickDue = false;
  anchor.set(cpu.holds > 0);
  if (timers.size > 0) alarm.ringBy(timers.nextDeadline, cpu.now);
  if (hasQueuedWork()) requestTick();
}
