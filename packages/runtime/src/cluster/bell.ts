// The protocol on one node's BELL word, which senders read after every message and which is 0 while the node is busy.
//
//   ASLEEP    it has gone back to libuv and needs a notify         the node sets; a sender or the node clears
//   LEAVING   it means to stop keeping the process alive           the node sets; a sender of real work clears
//   PASSIVE   it has stopped                                       the node sets, only over LEAVING; either clears
//
// Invariants:
// - A sender publishes its work and then reads the word. The node sets ASLEEP or LEAVING and then looks for work. One
//   of them sees the other, so no wake-up is lost, and no node turns passive over unread work (a daemon's aside).
// - Whoever clears PASSIVE then adds to the count of activations, before it can turn passive itself. So if every
//   worker reads as passive between two equal readings of that count, all were passive at once.

const ASLEEP = 1;
const LEAVING = 2;
const PASSIVE = 4;

export class Bells {
  private readonly words: Int32Array;
  private readonly activations: number;

  constructor(words: Int32Array, activations: number) {
    this.words = words;
    this.activations = activations;
  }

  needsRinging(bell: number): boolean {
    return Atomics.load(this.words, bell) !== 0;
  }

  /** Wakes the node if it sleeps. */
  wake(bell: number): void {
    if (Atomics.and(this.words, bell, ~ASLEEP) & ASLEEP) Atomics.notify(this.words, bell);
  }

  /** Makes the node keep the process alive, and says whether it had stopped. */
  activate(bell: number): boolean {
    if (!(Atomics.and(this.words, bell, ~(LEAVING | PASSIVE)) & PASSIVE)) return false;
    Atomics.add(this.words, this.activations, 1);
    return true;
  }

  /** The node must look for work afterwards. Returns the value to wait on. */
  markAsleep(bell: number): number {
    return Atomics.or(this.words, bell, ASLEEP) | ASLEEP;
  }

  markAwake(bell: number): void {
    Atomics.and(this.words, bell, ~ASLEEP);
  }

  /** The node must take in all its work afterwards. Says whether nothing had come since the last call. */
  markLeaving(bell: number): boolean {
    return (Atomics.or(this.words, bell, LEAVING) & LEAVING) !== 0;
  }

  /** Fails if work has come since `markLeaving`. */
  markPassive(bell: number): boolean {
    for (;;) {
      const value = Atomics.load(this.words, bell);
      if (!(value & LEAVING)) return false;
      if (Atomics.compareExchange(this.words, bell, value, value | PASSIVE) === value) return true;
    }
  }

  isPassive(bell: number): boolean {
    return (Atomics.load(this.words, bell) & PASSIVE) !== 0;
  }

  /** `list` gives the bells of the workers that exist; a new one counts as an activation. */
  areAllPassive(list: () => number[]): boolean {
    const before = Atomics.load(this.words, this.activations);
    for (const bell of list()) if (!this.isPassive(bell)) return false;
    return Atomics.load(this.words, this.activations) === before;
  }
}
