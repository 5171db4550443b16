// What other threads leave to the main thread's streams: all output while a host has replaced their `write`, and a
// failed write that nobody listens for.
//
// Layout, from HOST in the output region:
//   REPLACED + fd  1 while that stream's `write` is not Node's own. Written by the main thread.
//   UNDER_WAY      the writes that have been passed on, and not yet made. No later write may overtake them.
import { isUtf8 } from 'node:buffer';
import { isMainNode } from '../memory/nodes.js';
import { region } from '../memory/regions.js';
import { nextTick } from '../real-timers.js';

export type Descriptor = 1 | 2;

const HOST = 32;
const REPLACED = HOST;
const UNDER_WAY = HOST + 3;

const words = new Int32Array(region('output'));

export const streamOf = (fd: Descriptor) => (fd === 1 ? process.stdout : process.stderr);

const UNWATCHED: { write?: unknown } = {};

/**
 * The streams, and the `write` that each last had. Nothing announces a replacement, and spies refuse an accessor. So
 * `pack` compares these before any value leaves, and the watchdog looks for work that is already running.
 */
export const watched = { out: UNWATCHED, outWrite: UNWATCHED.write, err: UNWATCHED, errWrite: UNWATCHED.write };

export function noticeHost(): void {
  if (!isMainNode) return;
  const { stdout: out, stderr: err } = process;
  Object.assign(watched, { out, outWrite: out.write, err, errWrite: err.write });
  Atomics.store(words, REPLACED + 1, Number(out.write !== Object.getPrototypeOf(out).write));
  Atomics.store(words, REPLACED + 2, Number(err.write !== Object.getPrototypeOf(err).write));
}

let sendToMain: ((fd: Descriptor, output: Uint8Array | Error) => void) | undefined;

export function passOutputBy(send: typeof sendToMain): void {
  sendToMain = send;
}

/** Says whether the main thread will write these bytes. */
export function passToHost(fd: Descriptor, bytes: Uint8Array): boolean {
  if (isMainNode || sendToMain === undefined) return false;
  if (Atomics.load(words, REPLACED + fd) + Atomics.load(words, UNDER_WAY) === 0) return false;
  Atomics.add(words, UNDER_WAY, 1);
  sendToMain(fd, bytes);
  return true;
}

export function passFailureOn(fd: Descriptor, error: Error): void {
  sendToMain?.(fd, error);
}

/** On the main thread. What the program's code throws here is an uncaught error, as it is for Node's own workers. */
export function receiveOutput(fd: number, output: unknown): void {
  const stream = streamOf(fd as Descriptor);
  if (!Buffer.isBuffer(output)) return nextTick(() => stream.emit('error', output));
  try {
    stream.write(isUtf8(output) ? output.toString() : output);
  } catch (error) {
    nextTick(() => {
      throw error;
    });
  } finally {
    Atomics.sub(words, UNDER_WAY, 1);
  }
}
