// The protocol on one node's BELL word, which senders read after every message and which is 0 while the node is busy.
//
//   ASLEEP    it has gone back to libuv and needs a notify         the node sets; a sender or the node clears
//   LEAVING   it means to stop keeping the process alive           the node sets; a sender of real work clears
//   PASSIVE   it has stopped                                       the node sets, only over LEAVING; either clears
//
// Invariants:
// - A sender publishes its work and then reads the word. The node sets ASLEEP or LEAVING and then looks for work. One
//   of them sees the other, so no wake-up is lost, and no node turns passive over unread work (a daemon's aside).
// - Whoever clears PASSIVE then adds to the count of activations, before it can turn passive itself. So if every
//   worker reads as passive between two equal readings of that count, all were passive at once.
import { ACTIVATIONS, Aside, BELL, liveWorkers, nodeBase, nodeWords, SET_ASIDE } from './nodes.js';

export const ASLEEP = 1;
const LEAVING = 2;
const PASSIVE = 4;

/** The word of a node's bell. */
export const bellOf = (node: number): number => nodeBase(node) + BELL;

/**
 * Wakes the node if it sleeps. With `activates` it also makes the node keep the process alive, and says whether the node
 * had stopped doing so.
 */
export function ringBell(bell: number, activates: boolean): boolean {
  const before = Atomics.and(nodeWords, bell, activates ? 0 : ~ASLEEP);
  const wasPassive = activates && (before & PASSIVE) !== 0;
  if (wasPassive) Atomics.add(nodeWords, ACTIVATIONS, 1);
  if (before & ASLEEP) Atomics.notify(nodeWords, bell);
  return wasPassive;
}

/** The node must take in all its work afterwards. Says whether nothing had come since the last call. */
export function markLeaving(bell: number): boolean {
  return (Atomics.or(nodeWords, bell, LEAVING) & LEAVING) !== 0;
}

/** Fails if work has come since `markLeaving`. */
export function markPassive(bell: number): boolean {
  for (;;) {
    const value = Atomics.load(nodeWords, bell);
    if (!(value & LEAVING)) return false;
    if (Atomics.compareExchange(nodeWords, bell, value, value | PASSIVE) === value) return true;
  }
}

/** For the node itself, when it finds that it has work after all. */
export function markActive(bell: number): void {
  if (Atomics.and(nodeWords, bell, ~(LEAVING | PASSIVE)) & PASSIVE) Atomics.add(nodeWords, ACTIVATIONS, 1);
}

export const isPassive = (bell: number): boolean => (Atomics.load(nodeWords, bell) & PASSIVE) !== 0;

const isHeld = (node: number): boolean => nodeWords[nodeBase(node) + SET_ASIDE] === Aside.Held;

/** A new worker counts as an activation. One that a cancelled call holds keeps nothing alive. */
export function areWorkersPassive(): boolean {
  const before = Atomics.load(nodeWords, ACTIVATIONS);
  return (
    liveWorkers().every((node) => isPassive(bellOf(node)) || isHeld(node)) &&
    Atomics.load(nodeWords, ACTIVATIONS) === before
  );
}
