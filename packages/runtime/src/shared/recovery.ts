// Clearing up after an OS thread that has really exited. A node does so for its native threads, and the main thread for a
// worker with all of that worker's. Each step can be repeated, because a node can die half way through.
import { wakeFor, WakeReason } from '../core/wake.js';
import { bellOf } from '../memory/bell.js';
import { GVL_CELL, HOST, LISTENING, OCCUPANT, words } from '../memory/blocking-region.js';
import { releaseOwnedBy } from '../memory/ledger.js';
import { loadIo } from '../memory/load-io.js';
import { isAlive, liveNodes, nodeWords, osThreadOfNode } from '../memory/nodes.js';
import { baseOf, isListening, nativeThreadIds } from '../memory/os-threads.js';
import { isTaken } from '../memory/regions.js';
import { evictWaitersOf } from './parking-queue.js';
import { reclaimPermitsOf } from './permits.js';

function recoverFrom(osThreads: number[]): void {
  for (const osThread of osThreads) {
    const base = baseOf(osThread);
    // From here on, the mutexes that it held can be taken.
    Atomics.compareExchange(words, base + OCCUPANT, osThread, 0);
    Atomics.store(words, base + LISTENING, 0);
    Atomics.store(words, base + GVL_CELL, 0);
    evictWaitersOf(osThread);
    reclaimPermitsOf(osThread);
    Atomics.store(words, base + HOST, 0);
  }
  for (const survivor of [...liveNodes().map(osThreadOfNode), ...nativeThreadIds()]) {
    if (!isListening(survivor)) continue;
    wakeFor(survivor, WakeReason.Death);
    // The dead OS thread may have marked this node awake without waking it, and then the doorbell does not ring.
    if (survivor > 0) Atomics.notify(nodeWords, bellOf(survivor - 1));
  }
}

export function recoverFromNative(osThread: number): void {
  recoverFrom([osThread]);
}

export function recoverFromNode(node: number): void {
  const osThread = osThreadOfNode(node);
  recoverFrom([...nativeThreadIds(osThread), osThread]);
}

/** For the main thread: `recoverFromNode`, and then the references that the node and its native threads owned. */
export function recoverAndRelease(node: number): void {
  const dead = [osThreadOfNode(node), ...nativeThreadIds(osThreadOfNode(node))];
  // Its own listener, which comes after this one, closes the node's descriptors.
  if (isTaken('io')) loadIo();
  recoverFromNode(node);
  releaseOwnedBy(dead, (osThread) => osThread > 0 && !isAlive(osThread - 1));
}
