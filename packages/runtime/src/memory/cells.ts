// One cell per Ractor, and per port that has left its worker. A cell and its generation make an address.
// Cell 0 is a header. Cells 1 to MAX_NODES belong to the node slots: the first is the main Ractor's, and the others
// stand in for code that runs on a worker outside any live Ractor. Offsets count 32-bit words.
import { MAX_NODES, selfNode, slotOf } from './nodes.js';
import { region } from './regions.js';

export const CELL_WORDS = 32;
export const FIRST_CELL = MAX_NODES + 1;

// Line 0: read by senders, and rarely written.
/** Goes up when the cell is freed. Written by its owner. */
export const GENERATION = 0;
/** Where the Ractor or port lives: see ractor/placement/claim.ts. Changed by compare-and-swap. */
export const PLACE = 1;
/** `CellFlag` bits. Anyone sets them; only freeing clears them. */
export const FLAGS = 2;
/** The node that made the cell and will free it. The main thread takes over from a dead one. */
export const CELL_OWNER = 3;
/** A port's capacity, or 0 for none. Written before the cell is shared. */
export const CAPACITY = 4;
/** For a Ractor, the same word: the number of its worker. Written by whoever has just changed PLACE. */
export const WORKER = 4;
/** Links between free cells, written by whoever owns the free list. */
export const NEXT_FREE = 5;
export const NEXT_BATCH = 6;
/** `coarseTime()` of the spawn if an observer was attached, otherwise 0. Written before the cell is shared. */
export const SPAWNED_AT = 7;
/** The id, a 64-bit float at `cell * CELL_WORDS / 2 + ID`. Written before the cell is shared. */
export const ID = 4;
/** A Ractor's name as UTF-8, up to the first zero. Written before the cell is shared. */
export const NAME = 10;
export const NAME_WORDS = 6;

// Line 1: written all the time.
/** Other nodes that hold the cell, plus packets that name it: see links/cell-references.ts. */
export const REFERENCES = 16;
/** The GVL: see core/gvl.ts. */
export const GVL_OWNER = 17;
export const GVL_WAITERS = 18;
/** Unread messages. Senders reserve room here if there is a capacity; otherwise only the home node writes it. */
export const QUEUED = 19;
/** Statistics, written by the home node. */
export const READY_THREADS = 20;
export const LIVE_THREADS = 21;
export const THREAD_SWITCHES = 22;
export const MESSAGES = 23;
/** A 64-bit float, like ID. */
export const RUN_MS = 12;
/** The third word of the GVL. */
export const GVL_NODE_TICKET = 26;

export const CellFlag = {
  Ractor: 1,
  Port: 2,
  /** The port, or the Ractor's default port, takes no more messages. */
  Closed: 4,
  KillRequested: 8,
  Daemon: 16,
  Done: 32,
  Killed: 64,
  Failed: 128,
  /** Its worker is loading its body. The only flag that is cleared before the cell is freed. */
  Loading: 256,
  /** The Ractor is an actor's activation. */
  Actor: 512,
} as const;

// The header.
/** Cells ever given out. Anyone adds. */
export const CELLS_USED = 0;
/** A 64-bit word, by index: the top of the stack of free batches, and a count of its changes against ABA. */
export const FREE_BATCHES = 1;

export const cellWords = new Int32Array(region('cells'));
export const cellFloats = new Float64Array(region('cells'));

/** A multiple of 1024. There are fewer under a limit on memory. */
export const MAX_CELLS = Math.min(1 << 21, (cellWords.length / CELL_WORDS - FIRST_CELL) & -1024);

export const MAIN_CELL = 1;
export const residentCell = slotOf(selfNode) + 1;

/** As a small integer where it fits: a float from an array would be boxed in every object that holds an id. */
export function idOf(cell: number): number {
  const id = cellFloats[(cell * CELL_WORDS) / 2 + ID];
  return id < 2 ** 30 ? id | 0 : id;
}

export const flagsOf = (cell: number): number => Atomics.load(cellWords, cell * CELL_WORDS + FLAGS);

/** Cheaper, and enough for a flag that is set before a message says so, or that may as well be set a moment later. */
export const peekFlags = (cell: number): number => cellWords[cell * CELL_WORDS + FLAGS];

export function setFlags(cell: number, flags: number): void {
  Atomics.or(cellWords, cell * CELL_WORDS + FLAGS, flags);
}

const NAME_BYTES = 4 * NAME_WORDS;
const CUT = '…';

const nameBytes = (cell: number): Buffer => Buffer.from(cellWords.buffer, 4 * (cell * CELL_WORDS + NAME), NAME_BYTES);

export function writeCellName(cell: number, name: string): void {
  const bytes = nameBytes(cell).fill(0);
  if (Buffer.byteLength(name) <= NAME_BYTES) bytes.write(name);
  else bytes.write(CUT, bytes.write(name, 0, NAME_BYTES - Buffer.byteLength(CUT)));
}

export function readCellName(cell: number): string | undefined {
  if (cellWords[cell * CELL_WORDS + NAME] === 0) return undefined;
  const bytes = nameBytes(cell);
  const end = bytes.indexOf(0);
  return bytes.toString('utf8', 0, end < 0 ? NAME_BYTES : end);
}
