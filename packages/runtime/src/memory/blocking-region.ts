// The layout of the blocking region. An OS thread is a node, or a native thread
// behind blocking(). Any OS thread but the main thread can die between two instructions, so nothing here is guarded by a
// lock, and whoever learns of a death (see shared/recovery.ts) can finish what was left half done. Offsets count 32-bit words.
import { MAX_NODES } from './nodes.js';
import { region } from './regions.js';

export const words = new Int32Array(region('blocking'));
export const longWords = new BigInt64Array(region('blocking'));

// The header.
/** The last ticket for any GVL. Anyone adds. */
export const LAST_GVL_TICKET = 0;
/** 64-bit words, by index. They number the shared locks and conditions that are sent, and the queues. Anyone adds. */
export const LAST_HANDLE = 1;
export const LAST_KEY = 2;
/** High-water marks, which bound the scans: native slots, and the last level of parking records. Anyone raises them. */
export const NATIVES_USED = 16;
export const DEEPEST_LEVEL = 17;
/** A queue (shared/parking-queue.ts) of the nodes that wait for a permit. */
export const PERMIT_QUEUE = 32;
/** One word for each blocking call that may run at once: its OS thread, or 0. Taken and freed by compare-and-swap. */
export const PERMITS = 64;
export const MAX_PERMITS = 256;

// One slot for each OS thread: the nodes first, then the native threads.
export const THREAD_SLOTS = 1024;
export const SLOT_WORDS = 64;
export const FIRST_NATIVE = MAX_NODES;
export const SLOT_COUNT = 2 * MAX_NODES;
/** The OS thread's id. Set by a node for itself and for its native threads; cleared by whoever recovers from it. */
export const OCCUPANT = 0;
/** `WakeReason` bits. Anyone sets them; the OS thread clears them. */
export const WAKE_REASONS = 1;
/** 1 once the OS thread reads its wake reasons. Written by the OS thread; cleared by whoever recovers from it. */
export const LISTENING = 2;
/** A native slot's node, as an OS thread id. Claimed by compare-and-swap; cleared by whoever recovers from the thread. */
export const HOST = 3;
/** How many threads a native slot has had. Written by its host. */
export const SERIAL = 4;
/** The state of a native thread's call: see native/relay.ts. */
export const CALL = 5;
/** The cell whose GVL a native thread waits for, or 0, and its place in line. See core/gvl-protocol.ts. */
export const GVL_CELL = 6;
export const GVL_TICKET = 7;
/** The gate that holds off a native thread's termination: see termination.ts. Cleared when the slot is claimed. */
export const TERMINATION = 8;
/** Bit `record % WOKEN_BITS` says that such a parking record was woken. Anyone sets them; the OS thread clears them. */
export const WOKEN = 32;
export const WOKEN_BITS = 1024;

/** The parking records: see shared/parking-records.ts. */
export const RECORDS = THREAD_SLOTS + SLOT_COUNT * SLOT_WORDS;

/** Makes the word at `index` at least `value`. */
export function raise(index: number, value: number): void {
  for (let seen = Atomics.load(words, index); seen < value; seen = Atomics.load(words, index)) {
    Atomics.compareExchange(words, index, seen, value);
  }
}
