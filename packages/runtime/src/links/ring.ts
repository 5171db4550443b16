// A ring of records from one writer to one reader. All offsets count 32-bit words.
//
//   line 0   RELEASED      where the reader had got to when it last gave room back      reader writes
//            ROOM_WANTED   1 while the writer waits for room                            writer sets, reader clears
//   line 1   unused, so that the records start two lines from what the reader writes
//   then     the records   header, payload length, four arguments, payload              writer writes
//
// Invariants:
// - The word after the last record is 0, and is zeroed before that record's header is stored. So the reader polls the
//   next header and needs no tail: a message costs one cache line, not two.
// - A header is stored atomically, after all that it covers. A writer that dies leaves no half record.
// - The writer never catches up with RELEASED, so equal positions mean empty.
// - A record takes at most a quarter of the ring, and the reader holds back less than a quarter. So once the reader
//   has read everything, any record fits.
// - The writer sets ROOM_WANTED and then reads RELEASED; the reader stores RELEASED and then reads ROOM_WANTED. One of
//   them sees the other.

const RELEASED = 0;
const ROOM_WANTED = 1;
export const RING_HEADER_WORDS = 32;

export const RECORD_HEADER_WORDS = 6;
/** The room for a mark, which is always left after a record. */
const MARK_WORDS = 2;
/** Marks, in place of a header: go back to the start; go on in the ring that the next word names. */
const WRAP = -1;
const JUMP = -2;

/** A header is the record's size in words, below a tag that is the user's. */
const TAG_SHIFT = 20;
const SIZE_MASK = (1 << TAG_SHIFT) - 1;

/** Makes a ring empty. Nobody may be using it. */
export function resetRing(words: Int32Array, base: number): void {
  words[base + RELEASED] = words[base + ROOM_WANTED] = words[base + RING_HEADER_WORDS] = 0;
}

export class RingWriter {
  private readonly data: number;
  private tail = 0;
  private released = 0;

  constructor(
    private readonly words: Int32Array,
    private readonly base: number,
    readonly capacity: number,
  ) {
    this.data = base + RING_HEADER_WORDS;
  }

  /** Where to write a record of `size` words, or -1 if there is no room. `publish` must follow. */
  reserve(size: number): number {
    const { tail, capacity } = this;
    if (size * 4 > capacity) return -1;
    const need = size + MARK_WORDS;
    // RELEASED is on the reader's cache line, so it is read only when the last reading of it leaves no room.
    for (let isFresh = false; ; isFresh = true) {
      const { released } = this;
      if (tail + need <= (released > tail ? released : capacity)) return this.data + tail;
      if (released <= tail && need <= released) return this.data;
      if (isFresh) return -1;
      this.released = Atomics.load(this.words, this.base + RELEASED);
    }
  }

  /** The payload has been written. */
  publish(at: number, size: number, tag: number): void {
    const { words } = this;
    const next = this.data + this.tail;
    if (words[at + size] !== 0) words[at + size] = 0;
    Atomics.store(words, at, size | (tag << TAG_SHIFT));
    if (at !== next) Atomics.store(words, next, WRAP);
    const tail = (this.tail = at + size - this.data);
    // If the next record is as long, its end is zeroed now, so that its writing waits for one cache line only.
    if (tail + size < (this.released > tail ? this.released : this.capacity)) words[this.data + tail + size] = 0;
  }

  /** Asks to be told of room. The caller must `reserve` once more afterwards. */
  wantRoom(): void {
    Atomics.store(this.words, this.base + ROOM_WANTED, 1);
  }

  /** Ends this ring: the reader goes on in `successor`, if that is not 0. */
  jumpTo(successor: number): void {
    const at = this.data + this.tail;
    this.words[at + 1] = successor;
    Atomics.store(this.words, at, JUMP);
  }
}

export const EMPTY = -1;
export const JUMPED = -2;

export class RingReader {
  private readonly data: number;
  /** Where the next header is, or will be. */
  next: number;
  private unreleased = 0;
  /** Whether enough room has gathered to be worth a `release`. */
  hasRoomToRelease = false;
  /** The tag of the record that `read` found, or after JUMPED the successor. */
  tag = 0;

  constructor(
    private readonly words: Int32Array,
    private readonly base: number,
    private readonly capacity: number,
  ) {
    this.next = this.data = base + RING_HEADER_WORDS;
  }

  /** Steps past the next record and says where it is, or gives EMPTY or JUMPED. It stays readable until `release`. */
  read(): number {
    let at = this.next;
    let header = Atomics.load(this.words, at);
    if (header === 0) return EMPTY;
    if (header === JUMP) {
      this.tag = this.words[at + 1];
      return JUMPED;
    }
    if (header === WRAP) {
      this.unreleased += this.data + this.capacity - at;
      header = Atomics.load(this.words, (at = this.data));
    }
    this.tag = header >> TAG_SHIFT;
    this.next = at + (header & SIZE_MASK);
    this.hasRoomToRelease = (this.unreleased += header & SIZE_MASK) * 4 >= this.capacity;
    return at;
  }

  /** Whether more than one record may be waiting. Unless one is, it reads only the word that `read` would. */
  get hasSeveral(): boolean {
    const header = Atomics.load(this.words, this.next);
    return header < 0 || (header !== 0 && Atomics.load(this.words, this.next + (header & SIZE_MASK)) !== 0);
  }

  /** Another reader at the same place, which must not `release`. */
  lookAhead(): RingReader {
    const reader = new RingReader(this.words, this.base, this.capacity);
    reader.next = this.next;
    return reader;
  }

  /** Takes back the last `read`, which gave `at`. */
  unread(at: number): void {
    this.unreleased -= this.next - at;
    this.next = at;
  }

  /** Gives room back, and says whether the writer must be told. */
  release(): boolean {
    this.hasRoomToRelease = false;
    this.unreleased = 0;
    Atomics.store(this.words, this.base + RELEASED, this.next - this.data);
    return Atomics.exchange(this.words, this.base + ROOM_WANTED, 0) === 1;
  }
}
