// An append-only table of strings that every thread can read by id: body sources, object shapes, names.
//
//   word 0       the number of words used                                             anyone adds
//   an entry     its length in bytes, its hash, the bucket's next entry, UTF-16 text  its writer, before it is listed
//   at the end   buckets: the newest entry of each                                    changed by compare-and-swap
//
// An id is an entry's word index. A reader learns it from a bucket or from a message, and either orders the write before
// the read. The buckets let a new worker find what earlier ones have written, or the table would grow with each of them.
import { region } from './regions.js';

const words = new Int32Array(region('text'));
const bytes = Buffer.from(region('text'));
const ids = new Map<string, number>();

const [LENGTH, HASH, NEXT, TEXT] = [0, 1, 2, 3];
const BUCKETS = 1 << 14;
const FIRST_BUCKET = words.length - BUCKETS;

/** Text that has another way to travel stops here, which leaves the rest for text that has none. */
const OPTIONAL_LIMIT = words.length / 8;

/** FNV-1a. */
function hashOf(text: string): number {
  let hash = 0x811c9dc5 | 0;
  for (let i = 0; i < text.length; i++) hash = Math.imul(hash ^ text.charCodeAt(i), 0x01000193);
  return hash;
}

const bucketOf = (hash: number): number => FIRST_BUCKET + ((hash ^ (hash >>> 16)) & (BUCKETS - 1));

function find(text: string, hash: number): number {
  let id = Atomics.load(words, bucketOf(hash));
  while (id !== 0 && (words[id + HASH] !== hash || readText(id) !== text)) id = words[id + NEXT];
  return id;
}

function append(text: string, hash: number, limit: number): number {
  const size = TEXT + ((text.length + 1) >> 1);
  if (Atomics.load(words, 0) + size > limit) return 0;
  const id = Atomics.add(words, 0, size) + 1;
  if (id + size > FIRST_BUCKET) return 0;
  words[id + LENGTH] = bytes.write(text, (id + TEXT) * 4, 'utf16le');
  words[id + HASH] = hash;
  for (const bucket = bucketOf(hash); ;) {
    const newest = (words[id + NEXT] = Atomics.load(words, bucket));
    if (Atomics.compareExchange(words, bucket, newest, id) === newest) return id;
  }
}

/** The id that `text` has already, or 0. */
export const findText = (text: string): number => ids.get(text) ?? find(text, hashOf(text));

/** The id of `text`, or 0 when there is no room. Threads that race may give the same text different ids. */
export function internText(text: string, need: 'optional' | 'required'): number {
  const known = ids.get(text);
  if (known !== undefined) return known;
  const hash = hashOf(text);
  const id = find(text, hash) || append(text, hash, need === 'optional' ? OPTIONAL_LIMIT : FIRST_BUCKET - 1);
  if (id !== 0) ids.set(text, id);
  return id;
}

/** Decodes on every call: callers cache what they make of the text. */
export function readText(id: number): string {
  const start = (id + TEXT) * 4;
  return bytes.toString('utf16le', start, start + words[id + LENGTH]);
}
