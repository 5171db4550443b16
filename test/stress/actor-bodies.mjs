// An actor that checks every promise made about its calls.
import assert from 'node:assert/strict';
import { Ractor, sleep } from 'manycore';

export const KEYS = 6;
export const SENDERS = 3;
export const MOST_CALLS = 1500;
export const CRASH = 'a planned crash';

/** The words that each key has in shared memory, which outlives every crash. */
export const [ACTIVATION, RUNS, SAVED, IS_SAVED, STOPS, RESTORES, RESTARTS, FAULTS] = [0, 1, 2, 3, 4, 5, 6, 7];
/** For each sender, the number of its last call to run. */
const LAST = 8;
const WORDS = LAST + SENDERS;

export function makeRecord() {
  const words = new Int32Array(new SharedArrayBuffer(4 * KEYS * WORDS));
  for (let key = 0; key < KEYS; key++) wordsOf(words, key)[IS_SAVED] = 1;
  return { words, ran: new Uint8Array(new SharedArrayBuffer(SENDERS * (MOST_CALLS + 1))) };
}

export const wordsOf = (words, key) => words.subarray(key * WORDS, (Number(key) + 1) * WORDS);
export const placeOf = (sender, number) => sender * (MOST_CALLS + 1) + number;

export class Numbered {
  /** Its state: it must always equal RUNS, whether it came by `onStart` or by `restore`. */
  runs = -1;
  isInCall = false;

  constructor(key, { words, ran }) {
    this.words = wordsOf(words, key);
    this.ran = ran;
    // An object that has been disposed of must be made again if its move is called off.
    if (key % 2 === 0) this[Symbol.dispose] = () => (this.activation = -1);
  }

  /** Counted as well as thrown, since an error of `onStop` or `snapshot` reaches no caller. */
  #check(holds, message) {
    if (!holds) Atomics.add(this.words, FAULTS, 1);
    assert(holds, message);
  }

  #checkAlone() {
    // A move may be called off after `restore`, so the copy counts as the activation only from its first use.
    if (this.isCopy) this.#check(Atomics.add(this.words, ACTIVATION, 1) === this.activation++, 'two copies were used');
    this.isCopy = false;
    this.#check(this.activation === Atomics.load(this.words, ACTIVATION), 'two activations of one key');
    this.#check(!this.isInCall, 'two calls at once');
  }

  async onStart() {
    const { words } = this;
    this.activation = Atomics.add(words, ACTIVATION, 1) + 1;
    const isSaved = Atomics.exchange(words, IS_SAVED, 0) === 1;
    if (!isSaved) Atomics.add(words, RESTARTS, 1);
    if (this.activation % 3 === 0) await sleep(1);
    this.runs = words[isSaved ? SAVED : RUNS];
  }

  async onStop() {
    if (this.activation % 2 === 0) await sleep(1);
    this.#checkAlone();
    this.words[SAVED] = this.runs;
    Atomics.store(this.words, IS_SAVED, 1);
    Atomics.add(this.words, STOPS, 1);
  }

  snapshot() {
    this.#checkAlone();
    return { runs: this.runs, activation: this.activation };
  }

  restore(state) {
    Object.assign(this, state, { isCopy: true });
    Atomics.add(this.words, RESTORES, 1);
  }

  #begin(sender, number) {
    this.ran[placeOf(sender, number)] = 1;
    this.#checkAlone();
    const last = Atomics.exchange(this.words, LAST + sender, number);
    this.#check(last < number, `call ${number} of sender ${sender} ran after its call ${last}`);
    this.#check(this.runs++ === Atomics.add(this.words, RUNS, 1), 'the state was lost or went back');
  }

  plain(sender, number) {
    this.#begin(sender, number);
    return number;
  }

  async awaiting(sender, number) {
    this.#begin(sender, number);
    this.isInCall = true;
    await new Promise(setImmediate);
    this.isInCall = false;
    return number;
  }

  *sleeping(sender, number) {
    this.#begin(sender, number);
    this.isInCall = true;
    try {
      yield* sleep(1);
    } finally {
      this.isInCall = false;
    }
    return number;
  }

  ractor() {
    return Ractor.current;
  }

  crashSoon() {
    setTimeout(() => {
      throw new Error(CRASH);
    }).unref();
  }
}
