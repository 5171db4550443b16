// Who gets a call that has been sent to a runner: the runner, to run it, or the pool, to cancel it or give it to another.
//
// The calls sent to a runner have consecutive tickets, and the word n % WINDOW holds the last ticket n decided there.
// Either side decides a ticket by raising the word to it with compare-and-swap, and the one that does so has won.
// Invariant: the pool sends ticket n + WINDOW only once it knows that n is decided. Tickets wrap at 32 bits.

export const WINDOW = 1024;

/** Just below the wrap, so that every busy pool crosses it and a mistake there shows at once. */
export const FIRST_TICKET = 2 ** 31 - 1000;

// After the tickets' words come the pool's notes on each call, written before it is sent, and two words of the runner's.
/** Plus n % WINDOW: the id of the body that call n runs, 0 for the pool's own, or LOAD_ONLY. */
export const BODIES = WINDOW;
export const LOAD_ONLY = -1;
/** 1 while the runner loads a body. */
export const IS_LOADING = 2 * WINDOW;
/** 1 while it sends its answers in batches: see batching.ts. */
export const IS_BATCHING = IS_LOADING + 1;

export const newTicketWords = (): Int32Array =>
  new Int32Array(new SharedArrayBuffer((IS_BATCHING + 1) * 4)).fill(FIRST_TICKET - 1, 0, WINDOW);

export function winTicket(words: Int32Array, ticket: number): boolean {
  const slot = ticket & (WINDOW - 1);
  for (let last = words[slot]; ((ticket - last) | 0) > 0;) {
    const seen = Atomics.compareExchange(words, slot, last, ticket);
    if (seen === last) return true;
    last = seen;
  }
  return false;
}

export function isDecided(words: Int32Array, ticket: number): boolean {
  return ((ticket - Atomics.load(words, ticket & (WINDOW - 1))) | 0) <= 0;
}
