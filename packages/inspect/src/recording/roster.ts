// The shared memory of one recording: which nodes take part in it, and what each hands in at its end. Since that goes
// through memory and not by message, it can be read while the process exits, and after the node has gone.
//
// Words: CLOSED is set by whoever stops the recording; anyone adds to JOINED and USED, to reserve an entry and bytes.
// An entry is written by its node alone: NODE last on joining, and LENGTH last on handing in.
import type { WorkerId } from '../text.js';

const CLOSED = 0;
const JOINED = 1;
const USED = 2;

const ENTRY_WORDS = 4;
/** The node's id plus one. */
const NODE = 0;
const WORKER = 1;
const OFFSET = 2;
/** 0 until it has handed in. */
const LENGTH = 3;

const MOST_ENTRIES = 1 << 18;
const TABLE_BYTES = 4 * ENTRY_WORDS * (1 + MOST_ENTRIES);

export interface Member {
  node: number;
  worker: WorkerId;
  /** Gives what it has handed in. Undefined until it has. */
  read: (() => unknown) | undefined;
}

export class Roster {
  private readonly words: Int32Array;
  private readonly bytes: Buffer;

  /** Address space only: a page costs nothing until it is written. */
  static allocate(resultBytes: number): SharedArrayBuffer {
    return new SharedArrayBuffer(TABLE_BYTES + resultBytes);
  }

  constructor(memory: SharedArrayBuffer) {
    this.words = new Int32Array(memory, 0, TABLE_BYTES / 4);
    this.bytes = Buffer.from(memory, TABLE_BYTES);
  }

  get isClosed(): boolean {
    return Atomics.load(this.words, CLOSED) !== 0;
  }

  close(): void {
    Atomics.store(this.words, CLOSED, 1);
  }

  /** Enters this node. The result hands in its part, as JSON; one that finds no room stays missing. */
  join(node: number, worker: WorkerId): (result: unknown) => void {
    const { words, bytes } = this;
    const entry = Atomics.add(words, JOINED, 1);
    if (entry >= MOST_ENTRIES) return () => {};
    const at = ENTRY_WORDS * (1 + entry);
    words[at + WORKER] = worker;
    Atomics.store(words, at + NODE, node + 1);
    return (result) => {
      const json = Buffer.from(JSON.stringify(result));
      if (Atomics.load(words, USED) + json.length > bytes.length) return;
      const offset = Atomics.add(words, USED, json.length);
      if (offset + json.length > bytes.length) return;
      bytes.set(json, (words[at + OFFSET] = offset));
      Atomics.store(words, at + LENGTH, json.length);
    };
  }

  members(): Member[] {
    const { words, bytes } = this;
    const members: Member[] = [];
    for (let entry = 0, count = Math.min(Atomics.load(words, JOINED), MOST_ENTRIES); entry < count; entry++) {
      const at = ENTRY_WORDS * (1 + entry);
      const node = Atomics.load(words, at + NODE) - 1;
      const length = Atomics.load(words, at + LENGTH);
      const read = (): unknown => JSON.parse(bytes.toString('utf8', words[at + OFFSET], words[at + OFFSET] + length));
      const worker = words[at + WORKER];
      if (node >= 0) members.push({ node, worker, read: length > 0 ? read : undefined });
    }
    return members;
  }
}
