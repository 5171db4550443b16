// Every thread writes to descriptors 1 and 2 itself, so that output never depends on the main thread's event loop.
// host.ts has the exceptions.
//
// Layout of the output region:
//   MERGED       1 if stdout and stderr are one file, and so share a lock. Written by the main thread before any worker.
//   COLUMNS + fd the terminal's width + 1, or 0 if it is no terminal. Written by the main thread.
//   LOCKS        a lock for each descriptor.
//   HOST         see host.ts.
import { fstatSync, writeSync } from 'node:fs';
import { createRequire } from 'node:module';
import type { Writable } from 'node:stream';
import { isMainThread, threadId } from 'node:worker_threads';
import { region } from '../memory/regions.js';
import { onOwnExit } from '../own-exit.js';
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';
import { type Descriptor, noticeHost, passFailureOn, passToHost, streamOf } from './host.js';
import { flushOutput, writeLines } from './lines.js';
import { LOCK_WORDS, OutputLock } from './lock.js';

const MERGED = 0;
const COLUMNS = 0;
const LOCKS = 16;

const words = new Int32Array(region('output'));
const locks = [0, 1].map((index) => new OutputLock(words.subarray(LOCKS + index * LOCK_WORDS)));
const napWord = new Int32Array(new SharedArrayBuffer(4));
const SHORTEST_NAP = 0.05;
const LONGEST_NAP = 20;

function lockOf(fd: Descriptor): OutputLock {
  return locks[words[MERGED] === 1 ? 0 : fd - 1];
}

/** Frees what a thread held when it died. */
export function releaseOutputOf(deadThreadId: number): void {
  for (const lock of locks) lock.release(deadThreadId);
}

function noteWhetherMerged(): void {
  const [out, err] = [fstatSync(1), fstatSync(2)];
  words[MERGED] = Number(out.dev === err.dev && out.ino === err.ino);
}

function noteTerminal(fd: Descriptor, columns: number): void {
  words[COLUMNS + fd] = columns + 1;
}

/** The terminal's width, or -1 if the descriptor is no terminal. */
function terminalColumns(fd: Descriptor): number {
  return words[COLUMNS + fd] - 1;
}

const loadTty = () => createRequire(process.execPath)('node:tty') as typeof import('node:tty');
const consoles: Writable[] = [];

/**
 * A Windows console takes plain bytes to be in its code page. libuv's terminal stream converts UTF-8 and escape
 * sequences for it, and has done so when `write` returns.
 */
function writeToConsole(fd: Descriptor, bytes: Uint8Array): number {
  const stream = (consoles[fd] ??= new (loadTty().WriteStream)(fd).unref().on('error', () => {}));
  stream.write(bytes);
  if (stream.errored) throw stream.errored;
  return bytes.length;
}

/** Writes all of `bytes`, with no other thread's in between. A full pipe holds up the caller: nothing is queued. */
export function writeWhole(fd: Descriptor, bytes: Uint8Array, keepLock = false): void {
  if (passToHost(fd, bytes)) return;
  const isConsole = process.platform === 'win32' && terminalColumns(fd) >= 0;
  const lock = lockOf(fd);
  lock.acquire(threadId);
  try {
    let nap = SHORTEST_NAP;
    for (let written = 0; written < bytes.length; lock.renew()) {
      try {
        written += isConsole ? writeToConsole(fd, bytes) : writeSync(fd, bytes, written);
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

// Points Node's own process.stdout and process.stderr, and so the console, at the descriptors.

const DESCRIPTORS = [1, 2] as const;

let currentWriter: () => object | null = () => (isMainThread ? null : process);
let takenOver = false;

/** Says whose line a write belongs to: the running Ractor's, or with null the main program's, which is never held. */
export function identifyWritersBy(writer: () => object | null): void {
  currentWriter = writer;
}

/** Makes the main thread's writes take the same lock as the workers'. Call it before the first worker starts. */
export function shareMainOutput(): void {
  noticeHost();
  // Where the program itself runs in a Worker, its streams lead to its parent, which owns the descriptors.
  if (takenOver || !isMainThread) return;
  noteWhetherMerged();
  takeOverStreams();
  for (const fd of DESCRIPTORS) {
    const stream = streamOf(fd);
    if (stream.isTTY) {
      noteTerminal(fd, stream.columns ?? 0);
      stream.on('resize', () => noteTerminal(fd, stream.columns));
    }
    if (stream.writableLength > 0 && stream.writable) holdLockUntilDrained(fd, stream);
  }
}

/** Makes this worker's writes go straight to the descriptors, not through the main thread. */
export function redirectOutput(): void {
  if (takenOver) return;
  takeOverStreams();
  for (const fd of DESCRIPTORS) {
    const stream = Object.assign(streamOf(fd), { fd });
    if (terminalColumns(fd) >= 0) presentAsTerminal(fd, stream);
    if (stream.writableLength > 0) skipAcknowledgement(stream);
    failAsMainStreamsDo(fd, stream);
  }
}

/** The stream outlives a failed write, and an error that nobody here listens for is the process's, not one Ractor's. */
function failAsMainStreamsDo(fd: Descriptor, stream: Writable): void {
  stream._destroy = (error, done) => {
    done(error);
    (stream as Writable & { _undestroy(): void })._undestroy();
  };
  const emit = stream.emit.bind(stream);
  stream.emit = (event: string | symbol, ...args: unknown[]): boolean => {
    if (event !== 'error' || stream.listenerCount(event) > 0) return emit(event, ...args);
    passFailureOn(fd, args[0] as Error);
    return true;
  };
}

/** The descriptors whose earlier output Node is still writing, and for which this thread keeps the lock. */
const draining = new Set<Descriptor>();
const afterDraining: (() => void)[] = [];

function takeOverStreams(): void {
  takenOver = true;
  onOwnExit(() => {
    flushOutput();
    currentWriter = () => null;
  });
  for (const fd of DESCRIPTORS) {
    const stream: Writable = streamOf(fd);
    const write = (bytes: Buffer, done: (error?: Error) => void): void => {
      // Where stdout and stderr are one pipe, this write would land in the middle of the other's.
      if (draining.size > 0 && !draining.has(fd) && lockOf(1) === lockOf(2)) {
        return void afterDraining.push(() => write(bytes, done));
      }
      try {
        const writer = currentWriter();
        if (writer) writeLines(writer, fd, bytes);
        else writeWhole(fd, bytes, draining.has(fd));
      } catch (error) {
        return done(error as Error);
      }
      done();
    };
    stream._write = (chunk, encoding, done) => write(toBytes(chunk, encoding), done);
    stream._writev = (all, done) => write(Buffer.concat(all.map((one) => toBytes(one.chunk, one.encoding))), done);
  }
}

function toBytes(chunk: string | Buffer, encoding: BufferEncoding): Buffer {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

/** Node is part of the way through a write to a full pipe. No worker may write until it has finished. */
function holdLockUntilDrained(fd: Descriptor, stream: Writable): void {
  const lock = lockOf(fd);
  lock.acquire(threadId);
  draining.add(fd);
  const renewLater = (): RealTimer => setTimeout(() => (lock.renew(), (renewal = renewLater())), 100).unref();
  let renewal = renewLater();
  stream.write('', () => {
    clearTimeout(renewal);
    draining.delete(fd);
    if (![...draining].some((other) => lockOf(other) === lock)) lock.release(threadId);
    for (const resume of afterDraining.splice(0)) resume();
  });
}

/** A preloaded module has printed through the main thread, and the stream would stall until that answers. */
function skipAcknowledgement(stream: Writable): void {
  const acknowledge = Object.getOwnPropertySymbols(Object.getPrototypeOf(stream)).find(
    (symbol) => symbol.description === 'kStdioWantsMoreDataCallback',
  );
  if (acknowledge) Reflect.get(stream, acknowledge).call(stream);
}

function presentAsTerminal(fd: Descriptor, stream: Writable): void {
  const { WriteStream } = loadTty();
  const { getColorDepth, hasColors, cursorTo, moveCursor, clearLine, clearScreenDown } = WriteStream.prototype;
  Object.assign(stream, { isTTY: true, getColorDepth, hasColors, cursorTo, moveCursor, clearLine, clearScreenDown });
  Object.defineProperty(stream, 'columns', { get: () => terminalColumns(fd), configurable: true });
}

/** Prints one whole message on stderr, from any thread. It never throws. */
export function warn(text: string): void {
  const message = `manycore: ${text}\n`;
  try {
    // The main thread's stream may hold earlier output, and a test runner may be listening to it.
    if (isMainThread) process.stderr.write(message, ignoreFailure);
    else writeWhole(2, Buffer.from(message));
  } catch {
    // There is nowhere left to report it.
  }
}

/** A failed write is also emitted as an event, which without a listener would end the process. */
function ignoreFailure(error?: Error | null): void {
  if (error && process.stderr.listenerCount('error') === 0) process.stderr.once('error', () => {});
}
