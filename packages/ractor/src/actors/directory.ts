// Which node has an actor's key. Every thread can read it, so finding an actor takes no message.
//
//   buckets   a 32-bit word for each: a node plus one, or 0     anyone claims a vacant one; its node releases it
//   moved     a 64-bit word for each: a hash, and a node plus one    only the hash's owner writes it
//
// A key is known by its hash. The *owner* of a hash is the node in its moved word, or without one, that of its bucket. A
// word that names a dead node is vacant. Only the owner starts actors with that hash.
//
// The hand-over, which happens between two calls while the rest queue:
//   1. The owner reserves the moved word for itself. From here on the bucket does not matter to this hash.
//   2. It sends the snapshot to the heir, which restores it, and then takes no calls until it is told the outcome.
//   3. The owner writes the heir into the moved word. That store is the move. Without it, the heir drops its copy.
//   4. It closes the routes to the actor and sends the queued calls back, for their senders to send on: see route.ts.
// If the owner dies meanwhile, the moved word tells the heir whether the actor is its own.
//
// Invariants:
// - A live node stops being an owner only by its own write, and only when it has no actor with that hash.
// - A node that asks whether it is the owner reads the bucket first. If the bucket is its own, nobody else can move a hash
//   away from it after that. The other way round, a hash could move and the bucket change hands between the two reads.
import { isAlive } from '#runtime:memory';

const BUCKETS = 4096;
const MOVED = 4096;
export const DIRECTORY_BYTES = 4 * BUCKETS + 8 * MOVED;

export const NOBODY = -1;

export const bucketOf = (hash: number): number => hash & (BUCKETS - 1);

/** FNV-1a with a last mixing step, cut to a small integer. The seed keeps others from choosing keys that collide. */
export function hashOfKey(key: string, seed: number): number {
  let hash = seed;
  for (let i = 0; i < key.length; i++) hash = Math.imul(hash ^ key.charCodeAt(i), 0x01000193);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  return (hash ^ (hash >>> 13)) & (2 ** 30 - 1);
}

const movedWord = (hash: number, node: number): bigint => (BigInt(hash) << 32n) | BigInt(node + 1);
const nodeIn = (word: bigint): number => Number(word & 0xffffffffn) - 1;
const ifAlive = (node: number): number => (node !== NOBODY && isAlive(node) ? node : NOBODY);

export class Directory {
  private readonly buckets: Int32Array;
  private readonly moved: BigInt64Array;

  constructor(memory: SharedArrayBuffer) {
    this.buckets = new Int32Array(memory, 0, BUCKETS);
    this.moved = new BigInt64Array(memory, 4 * BUCKETS, MOVED);
  }

  movedTo(hash: number): number {
    const word = Atomics.load(this.moved, hash & (MOVED - 1));
    return word !== 0n && Number(word >> 32n) === hash ? ifAlive(nodeIn(word)) : NOBODY;
  }

  /** Exact where the answer is the node that asks. For any other it may be out of date. */
  ownerOf(hash: number): number {
    const byBucket = ifAlive(Atomics.load(this.buckets, bucketOf(hash)) - 1);
    const byMove = this.movedTo(hash);
    return byMove === NOBODY ? byBucket : byMove;
  }

  /** Gives a vacant bucket to `node`, unless another is quicker. */
  claim(hash: number, node: number): void {
    const word = Atomics.load(this.buckets, bucketOf(hash));
    if (ifAlive(word - 1) === NOBODY) Atomics.compareExchange(this.buckets, bucketOf(hash), word, node + 1);
  }

  releaseBucket(hash: number, self: number): void {
    Atomics.compareExchange(this.buckets, bucketOf(hash), self + 1, 0);
  }

  releaseHash(hash: number, self: number): void {
    Atomics.compareExchange(this.moved, hash & (MOVED - 1), movedWord(hash, self), 0n);
  }

  /** Step 1. False if another hash has the word. */
  reserve(hash: number, self: number): boolean {
    const word = Atomics.load(this.moved, hash & (MOVED - 1));
    if (ifAlive(nodeIn(word)) !== NOBODY) return word === movedWord(hash, self);
    return Atomics.compareExchange(this.moved, hash & (MOVED - 1), word, movedWord(hash, self)) === word;
  }

  /** Step 3. */
  handOver(hash: number, heir: number): void {
    Atomics.store(this.moved, hash & (MOVED - 1), movedWord(hash, heir));
  }

  /** Clears the words of a dead node, since ids come round again. */
  forget(node: number): void {
    const { buckets, moved } = this;
    for (let i = 0; i < BUCKETS; i++) if (buckets[i] === node + 1) Atomics.compareExchange(buckets, i, node + 1, 0);
    for (let i = 0; i < MOVED; i++) {
      const word = Atomics.load(moved, i);
      if (word !== 0n && nodeIn(word) === node) Atomics.compareExchange(moved, i, word, 0n);
    }
  }
}
