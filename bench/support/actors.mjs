// The actors of bench/suites/actors.mjs.
import { Ractor } from 'manycore';
import { fibonacci } from './tasks.mjs';

export class Tally {
  calls = 0;

  snapshot() {
    return this.calls;
  }

  restore(calls) {
    this.calls = calls;
  }

  add() {
    return ++this.calls;
  }

  /** About a millisecond. */
  work() {
    fibonacci(25);
    return ++this.calls;
  }

  worker() {
    return Ractor.current.worker;
  }
}
