// The lock that keeps the writes of different threads to one descriptor apart.
//
// Layout, from the lock's first word:
//   HOLDER   0, or the holder's threadId + 1. Taken and given back by compare-and-swap.
//   PULSE    counts signs of life. Written by the holder.
//   WAITERS  the threads that may be asleep on HOLDER. Each adds and removes itself.
//
// A thread can be terminated while it holds the lock, and the only thread that would hear of it may be waiting here.
// So the lock is a lease: a waiter that sees neither HOLDER nor PULSE change for LEASE ms takes it over.
const HOLDER = 0;
const PULSE = 1;
const WAITERS = 2;
export const LOCK_WORDS = 3;

const LEASE = 1000;

export class OutputLock {
  readonly #words: Int32Array;

  constructor(words: Int32Array) {
    this.#words = words;
  }

  acquire(threadId: number): void {
    const words = this.#words;
    for (;;) {
      const holder = Atomics.compareExchange(words, HOLDER, 0, threadId + 1);
      if (holder === 0 || holder === threadId + 1) break;
      const pulse = Atomics.load(words, PULSE);
      Atomics.add(words, WAITERS, 1);
      const outcome = Atomics.wait(words, HOLDER, holder, LEASE);
      Atomics.sub(words, WAITERS, 1);
      const expired = outcome === 'timed-out' && Atomics.load(words, PULSE) === pulse;
      if (expired && Atomics.compareExchange(words, HOLDER, holder, threadId + 1) === holder) break;
    }
    this.renew();
  }

  /** The holder calls this while it waits for a slow reader. */
  renew(): void {
    Atomics.add(this.#words, PULSE, 1);
  }

  /** Does nothing unless that thread holds the lock, so anyone may call it for a thread that died. */
  release(threadId: number): void {
    const words = this.#words;
    if (Atomics.compareExchange(words, HOLDER, threadId + 1, 0) !== threadId + 1) return;
    if (Atomics.load(words, WAITERS) > 0) Atomics.notify(words, HOLDER);
  }
}
