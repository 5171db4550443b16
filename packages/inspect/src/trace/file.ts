// The trace file, which every node appends to, and the memory that they share for it.
//
// A node gathers whole events in a buffer of its own and writes it with one call. The buffers are shared, so that
// whoever closes the trace can write out what a stuck or dead node has left.
//
// Invariant: a node writes to the file, or empties its buffer, only while it is counted in WRITERS and after it has
// seen CLOSED clear. The closer sets CLOSED, then waits for WRITERS to be 0. From then on the first USED bytes of every
// buffer stay as they are, and no node touches the descriptor.
import { closeSync, openSync, writeSync } from 'node:fs';
import { getSystemErrorName } from 'node:util';
import { now } from '#runtime:basics';
import { toJson } from '../text.js';
import { FOOTER_EVENT, HEADER_EVENT, TRACE_VERSION } from './format.js';

export const BUFFER_BYTES = 128 * 1024;
const BUFFERS = 512;
/** A node that was terminated in the middle of a write stays counted. */
const WRITER_DEADLINE_MS = 1000;

// 32-bit words. Anyone adds to WRITERS; the closer writes CLOSED; the first write that fails writes ERRNO.
const CLOSED = 0;
const WRITERS = 1;
const ERRNO = 2;
// 64-bit words, by index. Anyone adds.
const BYTES = 2;
const DROPPED = 3;
// Then a cache line for each buffer. OWNED is claimed by compare-and-swap; only the owner writes USED.
const LINE_WORDS = 16;
const OWNED = 0;
const USED = 1;
const HEADER_BYTES = 4 * LINE_WORDS * (1 + BUFFERS);

/** What a node needs to take part. */
export interface TraceTarget {
  fd: number;
  maxBytes: number;
  memory: SharedArrayBuffer;
}

export interface TraceOutcome {
  dropped: number;
  /** The code of the error that ended the writing, such as ENOSPC. */
  failure: string | undefined;
}

/** A node's buffer. Every event in it starts with a comma and a newline. */
export interface EventBuffer {
  readonly bytes: Buffer;
  /** One word: how many of the bytes are whole events. */
  readonly used: Int32Array;
  release(): void;
}

export function createTraceFile(path: string | URL, maxBytes: number): TraceTarget {
  const args = { version: TRACE_VERSION, startedAt: new Date().toISOString(), node: process.version };
  const header = `[${toJson({ name: HEADER_EVENT, ph: 'M', pid: 1, tid: 0, args })}`;
  closeSync(openSync(path, 'w'));
  // Appending is what keeps the writes of different threads apart.
  const fd = openSync(path, 'a');
  try {
    writeSync(fd, header);
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  return { fd, maxBytes, memory: new SharedArrayBuffer(HEADER_BYTES + BUFFERS * BUFFER_BYTES) };
}

export class TraceFile {
  private readonly target: TraceTarget;
  private readonly words: Int32Array;
  private readonly totals: BigInt64Array;

  constructor(target: TraceTarget) {
    this.target = target;
    this.words = new Int32Array(target.memory, 0, HEADER_BYTES / 4);
    this.totals = new BigInt64Array(target.memory, 0, DROPPED + 1);
  }

  get isClosed(): boolean {
    return Atomics.load(this.words, CLOSED) !== 0;
  }

  claimBuffer(): EventBuffer {
    for (let index = 0; index < BUFFERS; index++) {
      if (Atomics.compareExchange(this.words, LINE_WORDS * (1 + index) + OWNED, 0, 1) === 0) return this.buffer(index);
    }
    return { bytes: Buffer.alloc(BUFFER_BYTES), used: new Int32Array(1), release() {} };
  }

  private buffer(index: number): EventBuffer {
    const line = LINE_WORDS * (1 + index);
    return {
      bytes: Buffer.from(this.target.memory, HEADER_BYTES + index * BUFFER_BYTES, BUFFER_BYTES),
      used: this.words.subarray(line + USED, line + USED + 1),
      release: () => void Atomics.store(this.words, line + OWNED, 0),
    };
  }

  /** Writes the buffer out and empties it. False if the trace is closed: the buffer is then the closer's. */
  flush({ bytes, used }: EventBuffer): boolean {
    Atomics.add(this.words, WRITERS, 1);
    const isOpen = !this.isClosed;
    if (isOpen) {
      this.append(bytes.subarray(0, used[0]));
      Atomics.store(used, 0, 0);
    }
    Atomics.sub(this.words, WRITERS, 1);
    return isOpen;
  }

  /** Writes what is left in every buffer, then `lastEvents` and the end of the trace. */
  close(lastEvents: object[]): void {
    const { words } = this;
    if (Atomics.exchange(words, CLOSED, 1) !== 0) return;
    const deadline = now() + WRITER_DEADLINE_MS;
    while (Atomics.load(words, WRITERS) !== 0 && now() < deadline);
    for (let index = 0; index < BUFFERS; index++) {
      const { bytes, used } = this.buffer(index);
      this.append(bytes.subarray(0, Atomics.load(used, 0)));
    }
    const args = { dropped: this.outcome.dropped };
    const events = [...lastEvents, { name: FOOTER_EVENT, ph: 'M', pid: 1, tid: 0, args }];
    this.write(Buffer.from(`${events.map((event) => `,\n${toJson(event)}`).join('')}]\n`));
    closeSync(this.target.fd);
  }

  get outcome(): TraceOutcome {
    const errno = Atomics.load(this.words, ERRNO);
    const dropped = Number(Atomics.load(this.totals, DROPPED));
    return { dropped, failure: errno === 0 ? undefined : getSystemErrorName(errno) };
  }

  private append(events: Buffer): void {
    if (events.length === 0) return;
    const fits = Number(Atomics.add(this.totals, BYTES, BigInt(events.length))) + events.length <= this.target.maxBytes;
    const lost = events.subarray(fits ? this.write(events) : 0);
    let count = 0;
    for (let at = lost.indexOf('\n'); at >= 0; at = lost.indexOf('\n', at + 1)) count++;
    Atomics.add(this.totals, DROPPED, BigInt(count));
  }

  /** After a failure nothing more is written, so the file ends as if cut off, and still opens. */
  private write(bytes: Buffer): number {
    let written = 0;
    try {
      while (written < bytes.length && Atomics.load(this.words, ERRNO) === 0) {
        written += writeSync(this.target.fd, bytes, written);
      }
    } catch (error) {
      Atomics.compareExchange(this.words, ERRNO, 0, (error as NodeJS.ErrnoException).errno ?? -1);
    }
    return written;
  }
}
