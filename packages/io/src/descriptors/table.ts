// The process-wide table of descriptors. A descriptor has a *slot*; a node that uses the table has a *row*.
//
// A slot is not the descriptor's number. It stays taken for as long as any node or message refers to it, even after the
// number has been released and reused, so a stale handle always finds its own slot, closed, and no generation can wrap.
// Who uses and who holds a slot is one bit per row, so that what a dead node leaves behind can be undone exactly.
// Offsets count 32-bit words.

// Process-wide words. Anyone may change them, atomically.
/** One more than the highest slot ever taken, and how many slots below that are free. */
export const SLOTS_USED = 0;
export const SLOTS_VACANT = 1;
/** One more than the highest row ever taken. It is raised before the row sets any bit. */
export const ROWS_USED = 16;
const HEADER_WORDS = 32;

// The words of a slot.
/** One of the states below: see close-wait.ts. */
export const STATE = 0;
/** Rows that hold the slot, plus messages that carry it: see references.ts. */
export const REFERENCES = 1;
/** The number and its traits. Written by the node that takes the slot. Whoever frees it makes FD -1. */
export const FD = 2;
export const TRAITS = 3;
/** Moves that left work behind in the sender, and how many of them have seen it done. The senders write them. */
export const HANDOVERS_BEGUN = 4;
export const HANDOVERS_DONE = 5;
/** Numbers the moves. The senders add to it. */
export const MOVES = 6;
/** Counts the slot's uses, to tell descriptors apart in a dump. Written with FD. */
export const SERIAL = 7;
/** The four words of the queue (see shared/parking-queue.ts) in which closers sleep until the state is CLOSED. */
export const RELEASED = 8;
/** Not about this slot: the slot that last took the descriptor with this slot's index as its number. Its node writes it. */
export const SLOT_OF_NUMBER = 12;
const SLOT_WORDS = 13;

export const FREE = 0;
export const OPEN = 1;
export const CLOSING = 2;
export const CLOSED = 3;
/** Plus the row that is in close(2). */
export const RELEASING = 4;

// The words of a row, which two sets of bits follow. Its node writes them all, and the main thread once that is dead.
/** The node's id plus one, or 0 for a free row. Claimed by compare-and-swap. */
export const OCCUPANT = 0;
const ROW_HEADER_WORDS = 16;

export class Table {
  readonly slots: number;
  readonly bitWords: number;
  readonly #firstRow: number;
  readonly #rowWords: number;

  readonly #takeMemory: () => SharedArrayBuffer;

  /** `slots` is a multiple of 32. The rest of the memory is for rows. A function gives it when it is first needed. */
  constructor(memory: SharedArrayBuffer | (() => SharedArrayBuffer), slots: number) {
    this.#takeMemory = typeof memory === 'function' ? memory : () => memory;
    this.slots = slots;
    this.bitWords = slots / 32;
    this.#firstRow = HEADER_WORDS + slots * SLOT_WORDS;
    this.#rowWords = ROW_HEADER_WORDS + 2 * this.bitWords;
  }

  /** The first read puts a plain field in its place. A view that follows its buffer's length would be slow. */
  get words(): Int32Array {
    const memory = this.#takeMemory();
    const value = new Int32Array(memory, 0, memory.byteLength / 4);
    Object.defineProperty(this, 'words', { value });
    return value;
  }

  get rows(): number {
    return Math.floor((this.words.length - this.#firstRow) / this.#rowWords);
  }

  slotBase(slot: number): number {
    return HEADER_WORDS + slot * SLOT_WORDS;
  }

  rowBase(row: number): number {
    return this.#firstRow + row * this.#rowWords;
  }

  /** The word with the bit that says the row has an operation under way on the slot. */
  usesWord(row: number, slot: number): number {
    return this.rowBase(row) + ROW_HEADER_WORDS + (slot >> 5);
  }

  /** The word with the bit that says the row has a reference to the slot. */
  holdsWord(row: number, slot: number): number {
    return this.usesWord(row, slot) + this.bitWords;
  }
}

export const bitOf = (slot: number): number => 1 << (slot & 31);
