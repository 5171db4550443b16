// A Ractor's GVL. Its contenders are the Ractor's node and the native threads that run the Ractor's blocking calls.
//
// In the Ractor's cell:
//   GVL_OWNER        the OS thread that holds it, or 0. Taken by compare-and-swap; cleared by the holder or after its death.
//   GVL_WAITERS      never less than the contenders in line. Each adds itself before it joins, and subtracts after.
//   GVL_NODE_TICKET  the node's place in line, or 0. Written by the node.
// In a native thread's slot, written by that thread, or by another after its death:
//   GVL_CELL, GVL_TICKET  the cell that it is in line for, or 0, and its place.
//
// Invariants:
// - While anyone is in line, only the oldest ticket may take the lock. A contender stays in line until it has it.
// - A contender tries after it has joined the line, and whoever frees the lock or leaves the line tells the oldest.
import { GVL_CELL, GVL_TICKET, LAST_GVL_TICKET, OCCUPANT, WAKE_REASONS, words } from '../memory/blocking-region.js';
import { CELL_WORDS, cellWords, GVL_NODE_TICKET, GVL_OWNER, GVL_WAITERS } from '../memory/cells.js';
import { osThreadOfNode, selfNode, selfOsThread } from '../memory/nodes.js';
import * as osThreads from '../memory/os-threads.js';
import { wakeFor, WakeReason } from './wake.js';

const { selfBase } = osThreads;

/** Odd, so never 0. */
const newTicket = (): number => Atomics.add(words, LAST_GVL_TICKET, 2) | 1;

function oldestInLine(cell: number): number {
  let first = Atomics.load(cellWords, cell * CELL_WORDS + GVL_NODE_TICKET);
  let oldest = first === 0 ? 0 : osThreadOfNode(selfNode);
  for (let slot = 0, used = osThreads.nativeSlotsUsed(); slot < used; slot++) {
    const base = osThreads.nativeBase(slot);
    if (Atomics.load(words, base + GVL_CELL) !== cell) continue;
    const ticket = Atomics.load(words, base + GVL_TICKET);
    if (oldest !== 0 && ((ticket - first) | 0) > 0) continue;
    first = ticket;
    oldest = Atomics.load(words, base + OCCUPANT);
  }
  return oldest;
}

function tellOldest(cell: number): void {
  const oldest = oldestInLine(cell);
  if (oldest !== 0) wakeFor(oldest, WakeReason.Gvl);
}

function take(cell: number): boolean {
  return Atomics.compareExchange(cellWords, cell * CELL_WORDS + GVL_OWNER, 0, selfOsThread) === 0;
}

export function takeIfUncontended(cell: number): boolean {
  return Atomics.load(cellWords, cell * CELL_WORDS + GVL_WAITERS) === 0 && take(cell);
}

export function letGo(cell: number): void {
  Atomics.store(cellWords, cell * CELL_WORDS + GVL_OWNER, 0);
  if (Atomics.load(cellWords, cell * CELL_WORDS + GVL_WAITERS) !== 0) tellOldest(cell);
}

/** For the node, which never waits. After `false` it is in line, and gets `WakeReason.Gvl` when its turn has come. */
export function takeOrJoinLine(cell: number): boolean {
  const at = cell * CELL_WORDS;
  if (Atomics.load(cellWords, at + GVL_NODE_TICKET) === 0) {
    Atomics.add(cellWords, at + GVL_WAITERS, 1);
    Atomics.store(cellWords, at + GVL_NODE_TICKET, newTicket());
  }
  if (oldestInLine(cell) !== selfOsThread || !take(cell)) return false;
  Atomics.store(cellWords, at + GVL_NODE_TICKET, 0);
  Atomics.sub(cellWords, at + GVL_WAITERS, 1);
  return true;
}

/** For the node, when it no longer wants the lock. */
export function leaveLine(cell: number): void {
  if (Atomics.exchange(cellWords, cell * CELL_WORDS + GVL_NODE_TICKET, 0) === 0) return;
  Atomics.sub(cellWords, cell * CELL_WORDS + GVL_WAITERS, 1);
  tellOldest(cell);
}

/** For a native thread, which sleeps until it has the lock. */
export function waitAndTake(cell: number): void {
  if (takeIfUncontended(cell)) return;
  Atomics.add(cellWords, cell * CELL_WORDS + GVL_WAITERS, 1);
  Atomics.store(words, selfBase + GVL_TICKET, newTicket());
  Atomics.store(words, selfBase + GVL_CELL, cell);
  for (;;) {
    const reasons = Atomics.and(words, selfBase + WAKE_REASONS, ~WakeReason.Gvl) & ~WakeReason.Gvl;
    if (oldestInLine(cell) === selfOsThread && take(cell)) break;
    Atomics.wait(words, selfBase + WAKE_REASONS, reasons);
  }
  Atomics.store(words, selfBase + GVL_CELL, 0);
  Atomics.sub(cellWords, cell * CELL_WORDS + GVL_WAITERS, 1);
}

/** For the node, once a native thread that ran a call of this cell has really exited. */
export function evictNative(cell: number, osThread: number): void {
  const wasInLine = Atomics.exchange(words, osThreads.baseOf(osThread) + GVL_CELL, 0) !== 0;
  if (wasInLine) Atomics.sub(cellWords, cell * CELL_WORDS + GVL_WAITERS, 1);
  Atomics.compareExchange(cellWords, cell * CELL_WORDS + GVL_OWNER, osThread, 0);
  tellOldest(cell);
}

/** For the node, while no native thread can touch this cell: forgets whatever dead OS threads left in it. */
export function clearLine(cell: number): void {
  const at = cell * CELL_WORDS;
  Atomics.store(cellWords, at + GVL_NODE_TICKET, 0);
  Atomics.store(cellWords, at + GVL_WAITERS, 0);
  if (Atomics.load(cellWords, at + GVL_OWNER) !== selfOsThread) Atomics.store(cellWords, at + GVL_OWNER, 0);
}
