// Points Node's own process.stdout and process.stderr, and so the console, at the descriptors.
import { createRequire } from 'node:module';
import type { Writable } from 'node:stream';
import { isMainThread, threadId } from 'node:worker_threads';
import {
  type Descriptor,
  lockOf,
  noteTerminal,
  noteWhetherMerged,
  terminalColumns,
  writeWhole,
} from './descriptors.js';
import { flushOutput, writeLines } from './lines.js';

const DESCRIPTORS = [1, 2] as const;
const streamOf = (fd: Descriptor) => (fd === 1 ? process.stdout : process.stderr);

let currentWriter: () => object | null = () => (isMainThread ? null : process);
let takenOver = false;

/** Says whose line a write belongs to: the running Ractor's, or with null the main program's, which is never held. */
export function identifyWritersBy(writer: () => object | null): void {
  currentWriter = writer;
}

/** Makes the main thread's writes take the same lock as the workers'. Call it before the first worker starts. */
export function shareMainOutput(): void {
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
  }
}

/** The descriptors whose earlier output Node is still writing, and for which this thread keeps the lock. */
const draining = new Set<Descriptor>();
const afterDraining: (() => void)[] = [];

function takeOverStreams(): void {
  takenOver = true;
  process.on('exit', () => {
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
  const renewal = setInterval(() => lock.renew(), 100).unref();
  stream.write('', () => {
    clearInterval(renewal);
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
  const { WriteStream } = createRequire(process.execPath)('node:tty') as typeof import('node:tty');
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
