// One record per node: the main thread (id 0) or a worker. An id is a slot and a count of its occupants.
// Words that different threads write sit on different cache lines. Offsets count 32-bit words.
import { bootData, region } from './regions.js';

export const MAX_NODES = 4096;
export const RECORD_WORDS = 256;

// Line 0: read by every sender.
/** The node's id plus one. 0 is a free slot, claimed by compare-and-swap; -1 one that is being set up or cleared. */
export const OCCUPANT = 0;
/** The doorbell's bits: see bell.ts. */
export const BELL = 1;
/** 1 if the arena may hold an inbound ring that the node has not adopted. Senders set it; the node clears it. */
export const NEW_LINKS = 2;
/** A `Stage`. Whoever claims the slot writes Requested, the main thread Booting, the node itself Running. */
export const STAGE = 3;
/** The worker's number as users see it. Written once, with the claim. */
export const WORKER_NUMBER = 4;
/** 1 from when the watchdog finds the node stuck until the node moves again. */
export const STUCK = 5;
/** `threadId` of the worker. Written once by the main thread. */
export const THREAD_ID = 6;
/** How many nodes have had this slot. Written with the claim, and kept from one to the next. */
export const OCCUPANTS = 7;
/** A `Tenancy`. Written once, with the claim. */
export const DEDICATED = 8;
/** The node that claimed the slot. Written once, with the claim. */
export const CLAIMER = 9;
/** For a shared worker: its place in SHARED_WORKERS. Written once, with the claim. */
export const SEAT = 10;
/** An `Aside`. The main thread writes it. */
export const SET_ASIDE = 11;
/** 1 once the worker has chosen to end. It writes this itself. */
export const RETIRING = 12;

// Line 1: read by spawners.
/** Ractors placed here that have not ended. Spawners add; whoever ends or moves one subtracts. */
export const LOAD = 16;
/** The part of LOAD that has not started. */
export const BACKLOG = 17;
/** The node's own changes to those two, which then need no atomic step. Only the sums mean anything, and the parts wrap. */
export const OWN_LOAD = 18;
export const OWN_BACKLOG = 19;

// Line 2 and all that follow are written by the node alone.
/** `coarseTime()` at which the node last began to run code without a pause; 0 while it has nothing to run. */
export const BUSY_SINCE = 32;
/** `coarseTime()` at which it reached Running. */
export const RUNNING_SINCE = 33;
/** Its Ractors, other than pools' runners. */
export const HOSTED = 34;

/** Moves whenever the scheduler gets control. */
export const HEARTBEAT = 48;
/** Ractors that this node spawned, or adopted from a dead spawner, and has not seen end. */
export const SPAWNED = 49;
/** 1 if, when it last ran dry, it had threads that nobody had killed. The main thread clears it as it kills them. */
export const HAS_THREADS = 50;
/** The first of the node's free cells, and how many there are. The slot's next occupant inherits them. */
export const FREE_CELL = 51;
export const FREE_CELLS = 52;
/** Ractors that wait for a turn. */
export const RUN_QUEUE = 53;
/** Not 0 while the scheduler is running a thread; DAEMON_TURN if nothing here but daemons is waiting on it. */
export const IN_TURN = 54;
export const DAEMON_TURN = 2;
/** The gate that holds off the node's termination, which its native threads and its terminator write too. */
export const TERMINATION = 55;
/** Its writes, puts and blocking calls that have yet to end: see core/unfinished.ts. */
export const UNFINISHED_CALLS = 56;
/** 1 if, when it last ran dry, the program listened for its 'exit'; 0 again once those listeners have run. */
export const HAS_EXIT_LISTENERS = 57;

// 64-bit floats, as offsets from `nodeBase(id) / 2`.
export const LAST_THREAD = 32;
export const LAST_RACTOR = 33;
export const SWITCHES = 34;
export const STEALS = 35;
export const SENT = 36;
export const RECEIVED = 37;
export const BUSY_MS = 38;
/** The key of the call that the last thread ran, or 0. */
export const LAST_CALL = 39;

/** The names of the last thread and Ractor to run: a length, then one UTF-16 unit a word. */
export const THREAD_NAME = 96;
export const RACTOR_NAME = 160;
const MAX_NAME = 63;

// Process-wide words, after the last record.
const PROCESS = MAX_NODES * RECORD_WORDS;
/** Dedicated workers ever started. Anyone adds. */
export const DEDICATED_WORKERS = PROCESS;
/** One more than the highest slot ever used. Anyone raises it. */
export const SLOTS_USED = PROCESS + 1;
/** Blocks of thread and Ractor ids given out. Anyone adds. */
export const THREAD_ID_BLOCKS = PROCESS + 2;
export const RACTOR_ID_BLOCKS = PROCESS + 3;
/** Workers that have died in a row while starting. The main thread writes it. */
export const FAILED_BOOTS = PROCESS + 4;
/** Blocks of ids for shareable values, and the object shapes that have been interned. Anyone adds. */
export const SHARE_ID_BLOCKS = PROCESS + 5;
export const SHAPES = PROCESS + 6;
/** The last `process.exitCode` that a worker has set. Any worker writes it. */
export const EXIT_CODE = PROCESS + 7;
/** 1 while the exit or `shutdown()` kills the threads of all nodes. The main thread writes it. */
export const IS_KILLING_ALL = PROCESS + 8;
/** Counts the times that a worker has stopped being passive: see bell.ts. */
export const ACTIVATIONS = PROCESS + 16;
/**
 * The node id in each seat, or 0: first the N shared workers, then those that take pools' long calls off them. Set by
 * compare-and-swap. A dead node's counts as 0, and is cleared when it dies, since ids come round again.
 */
export const SHARED_WORKERS = PROCESS + 64;

export const SEATS = 2 * MAX_NODES - 64;

/** Whose a worker is: everyone's; one Ractor's or pool's; or a pool's that sizes it, and that it does not outlive. */
export const Tenancy = { Shared: 0, Dedicated: 1, Managed: 2 } as const;
/** A worker is set aside while a cancelled call holds it. It stays so afterwards if a spare has its seat. */
export const Aside = { No: 0, Held: 1, Returned: 2 } as const;

export const Stage = { Requested: 1, Booting: 2, Running: 3 } as const;

export const nodeWords = new Int32Array(region('nodes'));
export const nodeFloats = new Float64Array(region('nodes'));

export const MAIN_NODE = 0;
export const selfNode = bootData?.node ?? MAIN_NODE;
export const isMainNode = bootData === undefined;
/** One of the threads behind `blocking()`. It shares its node's id, but not its links. */
export const isNativeThread = bootData?.native === true;

/** An OS thread is a node or a native thread. Its id is never 0. */
export const osThreadOfNode = (node: number): number => node + 1;
export const selfOsThread = bootData?.osThread ?? osThreadOfNode(selfNode);

export const slotOf = (node: number): number => node & (MAX_NODES - 1);
export const nodeBase = (node: number): number => (node & (MAX_NODES - 1)) * RECORD_WORDS;

/** Where this thread publishes. A native thread is no node, so it gets a record that nobody reads. */
export const selfBase = isNativeThread ? PROCESS + 2 * MAX_NODES : nodeBase(selfNode);

if (isMainNode) {
  nodeWords[OCCUPANT] = MAIN_NODE + 1;
  nodeWords[STAGE] = Stage.Running;
  nodeWords[SLOTS_USED] = 1;
}

/** Why a node is gone. */
export interface NodeLoss {
  /** It died; it was ended, by `shutdown()` or to kill its Ractor; or it had nothing left to do. */
  how: 'crashed' | 'terminated' | 'retired';
  /** Whether it ever got as far as running Ractors. */
  hadStarted: boolean;
  worker: number;
  cause: unknown;
}

export function isAlive(node: number): boolean {
  return Atomics.load(nodeWords, (node & (MAX_NODES - 1)) * RECORD_WORDS + OCCUPANT) === node + 1;
}

/** Exact for the node itself. Others may see it a moment late. */
export function loadOf(node: number): number {
  const base = (node & (MAX_NODES - 1)) * RECORD_WORDS;
  return (nodeWords[base + OWN_LOAD] + nodeWords[base + LOAD]) | 0;
}

export function backlogOf(node: number): number {
  const base = (node & (MAX_NODES - 1)) * RECORD_WORDS;
  return (nodeWords[base + OWN_BACKLOG] + nodeWords[base + BACKLOG]) | 0;
}

/** The ids of all nodes, the main thread first. */
export function liveNodes(): number[] {
  const nodes: number[] = [];
  for (let slot = 0, used = Atomics.load(nodeWords, SLOTS_USED); slot < used; slot++) {
    const occupant = Atomics.load(nodeWords, slot * RECORD_WORDS + OCCUPANT);
    if (occupant > 0) nodes.push(occupant - 1);
  }
  return nodes;
}

export const liveWorkers = (): number[] => liveNodes().filter((node) => node !== MAIN_NODE);

export function writeName(offset: number, name: string): void {
  const at = selfBase + offset;
  const length = Math.min(name.length, MAX_NAME);
  for (let i = 0; i < length; i++) nodeWords[at + 1 + i] = name.charCodeAt(i);
  nodeWords[at] = length;
}

export function readName(node: number, offset: number): string {
  const at = nodeBase(node) + offset;
  return String.fromCharCode(...nodeWords.subarray(at + 1, at + 1 + nodeWords[at]));
}

const ID_BLOCK = 1024;

/** Makes process-wide ids from 2 up, touching the shared counter once a block. Id 1 is the main thread or Ractor. */
export function idSource(counter: number): () => number {
  let next = 0;
  let end = 0;
  return () => {
    if (next === end) {
      const start = (Atomics.add(nodeWords, counter, 1) >>> 0) * ID_BLOCK;
      next = Math.max(start, 2);
      end = start + ID_BLOCK;
    }
    return next++;
  };
}
