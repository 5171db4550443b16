// Every thread writes to descriptors 1 and 2 itself, so that output never depends on the main thread's event loop.
//
// Layout of the output region:
//   MERGED       1 if stdout and stderr are one file, and so share a lock. Written by the main thread before any worker.
//   COLUMNS + fd the terminal's width + 1, or 0 if it is no terminal. Written by the main thread.
//   LOCKS        a lock for each descriptor.
import { fstatSync, writeSync } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { region } from '../memory/regions.js';
import { LOCK_WORDS, OutputLock } from './lock.js';

export type Descriptor = 1 | 2;

const MERGED = 0;
const COLUMNS = 0;
const LOCKS = 16;

const words = new Int32Array(region('output'));
const locks = [0, 1].map((index) => new OutputLock(words.subarray(LOCKS + index * LOCK_WORDS)));
const napWord = new Int32Array(new SharedArrayBuffer(4));
const SHORTEST_NAP = 0.05;
const LONGEST_NAP = 20;

export function lockOf(fd: Descriptor): OutputLock {
  return locks[words[MERGED] === 1 ? 0 : fd - 1];
}

/** Frees what a thread held when it died. */
export function releaseOutputOf(deadThreadId: number): void {
  for (const lock of locks) lock.release(deadThreadId);
}

export function noteWhetherMerged(): void {
  const [out, err] = [fstatSync(1), fstatSync(2)];
  words[MERGED] = Number(out.dev === err.dev && out.ino === err.ino);
}

export function noteTerminal(fd: Descriptor, columns: number): void {
  words[COLUMNS + fd] = columns + 1;
}

/** The terminal's width, or -1 if the descriptor is no terminal. */
export function terminalColumns(fd: Descriptor): number {
  return words[COLUMNS + fd] - 1;
}

/** Writes all of `bytes`, with no other thread's in between. A full pipe holds up the caller: nothing is queued. */
export function writeWhole(fd: Descriptor, bytes: Uint8Array, keepLock = false): void {
  const lock = lockOf(fd);
  lock.acquire(threadId);
  try {
    let nap = SHORTEST_NAP;
    for (let written = 0; written < bytes.length; lock.renew()) {
      try {
        written += writeSync(fd, bytes, written);
        nap = SHORTEST_NAP;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw error;
        Atomics.wait(napWord, 0, 0, nap);
        nap = Math.min(nap * 2, LONGEST_NAP);
      }
    }
  } finally {
    if (!keepLock) lock.release(threadId);
  }
}
