// Very long strings cross a link through shared memory that is used again and again. postMessage would allocate twice
// for each, and fresh pages cost several times more than the copying does.
//
// Layout: word 0 is 1 from when the sender has filled the area until the receiver has read it; only the sender sets it,
// and only the receiver clears it. The text follows. A sender that finds the area taken posts the string itself.
import { isLatin1 } from '../codec/output.js';
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';

const SHORTEST = 1 << 20;
const LONGEST = 1 << 25;
const HEADER_BYTES = 8;
const KEPT_FOR_MS = 1000;

type Staged = [area: SharedArrayBuffer, encoding: 'latin1' | 'utf16le', size: number];

let area: SharedArrayBuffer | null = null;
let expiry: RealTimer | undefined;

const takenFlag = (memory: SharedArrayBuffer) => new Int32Array(memory, 0, 1);
const isLongText = (item: unknown): item is string =>
  typeof item === 'string' && item.length >= SHORTEST && item.length <= LONGEST;

/** The attachments to post in place of these. No attachment is an array, so one can stand for a string. */
export function stage(attachments: unknown[] | null): unknown[] | null {
  const index = attachments?.findIndex(isLongText) ?? -1;
  if (index < 0 || (area !== null && Atomics.load(takenFlag(area), 0) === 1)) return attachments;
  const text = attachments![index] as string;
  const encoding = isLatin1(text) ? 'latin1' : 'utf16le';
  const size = Buffer.byteLength(text, encoding);
  if (area === null || area.byteLength < HEADER_BYTES + size) area = new SharedArrayBuffer(HEADER_BYTES + 2 * size);
  Buffer.from(area).write(text, HEADER_BYTES, encoding);
  Atomics.store(takenFlag(area), 0, 1);
  clearTimeout(expiry);
  expiry = setTimeout(() => (area = null), KEPT_FOR_MS).unref();
  return attachments!.with(index, [area, encoding, size] satisfies Staged);
}

/** Turns posted attachments back, in place, into those that `stage` was given. */
export function unstage(attachments: unknown[] | null): unknown[] | null {
  const index = attachments?.findIndex(Array.isArray) ?? -1;
  if (index < 0) return attachments;
  const [memory, encoding, size] = attachments![index] as Staged;
  attachments![index] = Buffer.from(memory).toString(encoding, HEADER_BYTES, HEADER_BYTES + size);
  Atomics.store(takenFlag(memory), 0, 0);
  return attachments;
}
