// An append-only table of strings that every thread can read by id: body sources, object shapes, names.
//
// Layout: word 0 is the number of words used. An entry is its length in bytes, then UTF-16 text; its id is its word
// index. A writer reserves space with one atomic add and is the only one to write there. Readers learn an id only
// from a message sent afterwards, which orders the write before the read.
import { region } from './regions.js';

const words = new Int32Array(region('text'));
const bytes = Buffer.from(region('text'));
const ids = new Map<string, number>();

/** Text that has another way to travel stops here, which leaves the rest for text that has none. */
const OPTIONAL_LIMIT = words.length / 8;

/** The id of `text`, or 0 when there is no room. Threads may give the same text different ids. */
export function internText(text: string, need: 'optional' | 'required'): number {
  const known = ids.get(text);
  if (known !== undefined) return known;
  const size = 1 + ((text.length + 1) >> 1);
  const limit = need === 'optional' ? OPTIONAL_LIMIT : words.length - 1;
  if (Atomics.load(words, 0) + size > limit) return 0;
  const id = Atomics.add(words, 0, size) + 1;
  if (id + size > words.length) return 0;
  words[id] = bytes.write(text, (id + 1) * 4, 'utf16le');
  ids.set(text, id);
  return id;
}

/** Decodes on every call: callers cache what they make of the text. */
export function readText(id: number): string {
  const start = (id + 1) * 4;
  return bytes.toString('utf16le', start, start + words[id]);
}
