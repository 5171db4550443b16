// An append-only table of strings that every thread can read by id: body sources, object shapes, names.
//
//   word 0       the number of words used                                             anyone adds
//   buckets      the newest entry of each                                             changed by compare-and-swap
//   an entry     its length in bytes, its hash, the bucket's next entry, UTF-16 text  its writer, before it is listed
//
// An id is an entry's index in `words`. A reader learns it from a bucket or a message, and either orders the write before
// the read. The buckets let a new worker find what earlier ones have written, or the table would grow with each of them.
import { region } from './regions.js';

const ids = new Map<string, number>();

const [LENGTH, HASH, NEXT, TEXT] = [0, 1, 2, 3];
const BUCKETS = 1 << 14;
const HEAD_BYTES = 4 * (1 + BUCKETS);
const MAX_WORDS = (1 << 24) - BUCKETS - 1;
/** The table grows by this many words. */
const STEP = 1 << 16;

const head = new Int32Array(region('text', HEAD_BYTES), 0, HEAD_BYTES / 4);
let words = new Int32Array(0) as Int32Array;
let bytes: Buffer;

/** Makes the views reach at least to `end`. */
function reach(end: number): void {
  if (end <= words.length) return;
  const length = Math.min(Math.ceil(end / STEP) * STEP, MAX_WORDS);
  const buffer = region('text', HEAD_BYTES + 4 * length);
  words = new Int32Array(buffer, HEAD_BYTES, length);
  bytes = Buffer.from(buffer, HEAD_BYTES, 4 * length);
}

/** Text that has another way to travel stops here, which leaves the rest for text that has none. */
const OPTIONAL_LIMIT = 1 << 21;

/** FNV-1a. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

const bucketOf = (hash: number): number => 1 + ((hash ^ (hash >>> 16)) & (BUCKETS - 1));

function find(text: string, hash: number): number {
  for (let id = Atomics.load(head, bucketOf(hash)); id !== 0; id = words[id + NEXT]) {
    reach(id + TEXT);
    if (words[id + HASH] === hash && readText(id) === text) return id;
  }
  return 0;
}

function append(text: string, hash: number, limit: number): number {
  const size = TEXT + ((text.length + 1) >> 1);
  if (Atomics.load(head, 0) + size > limit) return 0;
  const id = Atomics.add(head, 0, size) + 1;
  if (id + size > MAX_WORDS) return 0;
  reach(id + size);
  words[id + LENGTH] = bytes.write(text, (id + TEXT) * 4, 'utf16le');
  words[id + HASH] = hash;
  for (const bucket = bucketOf(hash); ;) {
    const newest = (words[id + NEXT] = Atomics.load(head, bucket));
    if (Atomics.compareExchange(head, bucket, newest, id) === newest) return id;
  }
}

/** The id that `text` has already, or 0. */
export const findText = (text: string): number => ids.get(text) ?? find(text, hashOf(text));

/** The id of `text`, or 0 when there is no room. Threads that race may give the same text different ids. */
export function internText(text: string, need: 'optional' | 'required'): number {
  const known = ids.get(text);
  if (known !== undefined) return known;
  const hash = hashOf(text);
  const id = find(text, hash) || append(text, hash, need === 'optional' ? OPTIONAL_LIMIT : MAX_WORDS - 1);
  if (id !== 0) ids.set(text, id);
  return id;
}

/** Decodes on every call: callers cache what they make of the text. */
export function readText(id: number): string {
  reach(id + TEXT);
  reach(id + TEXT + ((words[id + LENGTH] + 3) >> 2));
  const start = (id + TEXT) * 4;
  return bytes.toString('utf16le', start, start + words[id + LENGTH]);
}
