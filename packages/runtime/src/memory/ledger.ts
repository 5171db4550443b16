// Who owns each reference to a cell or a descriptor, so that those of a thread that dies can be released for it.
//
// A *note* stands for one reference. Its owner is an OS thread: a node or a native thread. Offsets count 32-bit words.
//
//   OWNER       the OS thread, or 0 for a free note                                    claimed by compare-and-swap
//   ADDRESSEE   the OS thread that it is being sent to, or 0                           the owner sets; the addressee clears
//   SUBJECT     what the reference is to, or 0 while there is none yet or any more the owner writes
//   NEXT        the owner's next note for that subject, or the message's next note the owner writes
//
// Invariants:
// - A note with a subject always has a reference behind it. So a death at any step can leak a reference, but never
//   release one twice. The count and the subject change with no call or loop in between, where V8 does not stop a thread.
// - An OS thread's references to one subject are interchangeable. One without a note, from when the table was full, may
//   take another's.
// - An addressed note is its addressee's to touch for as long as that lives. Once one end is dead it is the other's, and
//   once both are, the main thread's.
// - An addressee stores OWNER before it clears ADDRESSEE, and a search reads them the other way round. So a note that is
//   being taken in never looks like one that its dead sender kept.
import { loadIo } from './load-io.js';
import { selfOsThread } from './nodes.js';
import { region } from './regions.js';

const OWNER = 0;
const ADDRESSEE = 1;
const SUBJECT = 2;
const NEXT = 3;
const NOTE_WORDS = 4;

/** In the header: how often the part of the table that is in use has doubled. Raised by compare-and-swap. */
const DOUBLINGS = 0;
const FIRST_NOTE = 16;
const FIRST_END = 1024;

const LAST_END = 1 << 24;

let words: Int32Array;
let viewEnd = 0;

/** Makes `words` reach at least to `end`. Only whoever doubles the table takes memory by this, and can fail. */
function reach(end: number): void {
  if (end <= viewEnd) return;
  const length = 2 ** Math.ceil(Math.log2(end));
  words = new Int32Array(region('ledger', 4 * length), 0, length);
  viewEnd = length;
}
reach(FIRST_END);

function tryToReach(end: number): boolean {
  try {
    reach(end);
    return true;
  } catch {
    return false;
  }
}

/** A subject is one of these and an index. */
export const Counted = { Cell: 0, Descriptor: 1 } as const;
type Counted = (typeof Counted)[keyof typeof Counted];

export const subjectOf = (kind: Counted, index: number): number => (index + 1) * 2 + kind;

const releasers: ((index: number) => void)[] = [];

/** Says how this OS thread gives up a reference that a dead one has left to it. */
export function releaseOrphansBy(kind: Counted, release: (index: number) => void): void {
  releasers[kind] = release;
}

/** The first of this OS thread's notes for each subject. Those that it has sent are not among them. */
const filed = new Map<number, number>();

const search = { at: FIRST_NOTE, end: FIRST_END, claimsThisLap: 0, claimsToSkip: 0 };

function tableEnd(): number {
  const end = FIRST_END << Atomics.load(words, DOUBLINGS);
  reach(end);
  return end;
}

/** The table doubles when a lap finds under a quarter of it free, so a claim takes four steps on average. */
function finishLap(): void {
  const doublings = Atomics.load(words, DOUBLINGS);
  if (search.end < FIRST_END << doublings) return reach((search.end = FIRST_END << doublings));
  const quarter = search.end / NOTE_WORDS / 4;
  if (search.claimsThisLap < quarter) {
    const mayDouble = search.end < LAST_END && tryToReach(2 * search.end);
    if (mayDouble) return void Atomics.compareExchange(words, DOUBLINGS, doublings, doublings + 1);
    search.claimsToSkip = quarter;
  }
  search.at = FIRST_NOTE;
  search.claimsThisLap = 0;
}

/** A blank note of this OS thread's, or 0 if the table is too full. */
function claim(): number {
  while (search.claimsToSkip === 0) {
    const note = search.at;
    if (note === search.end) {
      finishLap();
      continue;
    }
    search.at += NOTE_WORDS;
    if (words[note + OWNER] !== 0 || Atomics.compareExchange(words, note + OWNER, 0, selfOsThread) !== 0) continue;
    search.claimsThisLap++;
    return note;
  }
  search.claimsToSkip--;
  return 0;
}

function file(note: number, subject: number): void {
  words[note + NEXT] = filed.get(subject) ?? 0;
  filed.set(subject, note);
}

function unfile(subject: number): number {
  const note = filed.get(subject);
  if (note === undefined) return 0;
  if (words[note + NEXT] === 0) filed.delete(subject);
  else filed.set(subject, words[note + NEXT]);
  return note;
}

/** Takes a reference to `subject`, whose count is `counts[at]`. */
export function countUp(subject: number, counts: Int32Array, at: number): void {
  const note = claim();
  Atomics.add(counts, at, 1);
  if (note === 0) return;
  words[note + SUBJECT] = subject;
  file(note, subject);
}

/** Gives up a reference to `subject`, and returns how many are left. */
export function countDown(subject: number, counts: Int32Array, at: number): number {
  const note = unfile(subject);
  if (note !== 0) words[note + SUBJECT] = 0;
  const left = Atomics.sub(counts, at, 1) - 1;
  if (note !== 0) Atomics.store(words, note + OWNER, 0);
  return left;
}

/** Takes a reference out of the ledger. The caller drops it, or records it in some other way. */
export function strikeOff(subject: number): void {
  const note = unfile(subject);
  if (note === 0) return;
  words[note + SUBJECT] = 0;
  Atomics.store(words, note + OWNER, 0);
}

/** Addresses one reference to each subject to an OS thread. The result must reach it, for `acceptNotes`; 0 need not. */
export function addressNotes(subjects: readonly number[], addressee: number): number {
  let first = 0;
  for (const subject of subjects) {
    const note = unfile(subject);
    if (note === 0) continue;
    words[note + NEXT] = first;
    Atomics.store(words, note + ADDRESSEE, addressee);
    first = note;
  }
  return first;
}

function adopt(note: number): void {
  Atomics.store(words, note + OWNER, selfOsThread);
  Atomics.store(words, note + ADDRESSEE, 0);
}

/** Makes the references of these notes this OS thread's own. */
export function acceptNotes(notes: number): void {
  for (let note = notes, next; note !== 0; note = next) {
    if (note >= viewEnd) reach(note + NOTE_WORDS);
    next = words[note + NEXT];
    adopt(note);
    file(note, words[note + SUBJECT]);
  }
}

function findNotes(test: (owner: number, addressee: number) => boolean): number[] {
  const found: number[] = [];
  for (let note = FIRST_NOTE, end = tableEnd(); note < end; note += NOTE_WORDS) {
    if (words[note + OWNER] === 0) continue;
    const addressee = Atomics.load(words, note + ADDRESSEE);
    const owner = Atomics.load(words, note + OWNER);
    if (owner !== 0 && test(owner, addressee)) found.push(note);
  }
  return found;
}

function release(notes: number[]): void {
  for (const note of notes) {
    const subject = words[note + SUBJECT];
    adopt(note);
    if (subject === 0) {
      Atomics.store(words, note + OWNER, 0);
    } else {
      file(note, subject);
      if (releasers[subject & 1] === undefined) loadIo();
      releasers[subject & 1]((subject >> 1) - 1);
    }
  }
}

/** Releases what was on its way between this OS thread and a dead one. All that can still arrive must have been taken in. */
export function releaseUndelivered(dead: number): void {
  release(findNotes((owner, to) => (owner === dead && to === selfOsThread) || (owner === selfOsThread && to === dead)));
}

/** For whoever recovers from `dead`: releases what they kept, and what was on its way between them and any that `isGone`. */
export function releaseOwnedBy(dead: readonly number[], isGone: (osThread: number) => boolean): void {
  const isDead = (osThread: number): boolean => dead.includes(osThread);
  release(
    findNotes((owner, to) => (isDead(owner) ? to === 0 || isDead(to) || isGone(to) : isDead(to) && isGone(owner))),
  );
}
