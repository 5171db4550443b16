// Very long strings cross a link through shared memory that is used again and again. postMessage would allocate twice
// for each, and fresh pages cost several times more than the copying does.
//
// Layout: word 0 is 1 from when the sender has filled the area until the receiver has read it; only the sender sets it,
// and only the receiver clears it. The text follows. A sender that finds the area taken posts the string itself.
import { isLatin1 } from '../codec/output.js';
import { Snapshot } from '../codec/snapshot.js';
import { clearTimeout, type RealTimer, setTimeout } from '../real-timers.js';

const SHORTEST = 1 << 20;
const LONGEST = 1 << 25;
const HEADER_BYTES = 8;
const KEPT_FOR_MS = 1000;

type Staged = [snapshot: ArrayBuffer] | [area: SharedArrayBuffer, encoding: 'latin1' | 'utf16le', size: number];

let area: SharedArrayBuffer | null = null;
let expiry: RealTimer | undefined;

const takenFlag = (memory: SharedArrayBuffer) => new Int32Array(memory, 0, 1);
const isLongText = (item: unknown): item is string =>
  typeof item === 'string' && item.length >= SHORTEST && item.length <= LONGEST;

/** What to post in place of an attachment. None is an array, so an array can stand for one. It adds to `transfers`. */
export function stage(item: unknown, transfers: unknown[]): unknown {
  if (item instanceof Snapshot) return [item.takeFor(transfers)] satisfies Staged;
  if (!isLongText(item) || (area !== null && Atomics.load(takenFlag(area), 0) === 1)) return item;
  const encoding = isLatin1(item) ? 'latin1' : 'utf16le';
  const size = Buffer.byteLength(item, encoding);
  if (area === null || area.byteLength < HEADER_BYTES + size) area = new SharedArrayBuffer(HEADER_BYTES + 2 * size);
  Buffer.from(area).write(item, HEADER_BYTES, encoding);
  Atomics.store(takenFlag(area), 0, 1);
  clearTimeout(expiry);
  expiry = setTimeout(() => (area = null), KEPT_FOR_MS).unref();
  return [area, encoding, size] satisfies Staged;
}

/** The attachment that `stage` was given. */
export function unstage(item: unknown): unknown {
  if (!Array.isArray(item)) return item;
  const staged = item as Staged;
  if (staged.length === 1) return Object.assign(new Snapshot(staged[0]), { isGiven: true });
  const [memory, encoding, size] = staged;
  const text = Buffer.from(memory).toString(encoding, HEADER_BYTES, HEADER_BYTES + size);
  Atomics.store(takenFlag(memory), 0, 0);
  return text;
}
