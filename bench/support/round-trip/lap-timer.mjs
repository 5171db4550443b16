/** Times an order `{ count, eachLap }` where it runs, so that the trip from the main thread is left out. */
export class LapTimer {
  #laps;
  #start = performance.now();
  #last = this.#start;

  constructor({ eachLap }) {
    this.#laps = eachLap ? [] : null;
  }

  lap() {
    if (this.#laps === null) return;
    const now = performance.now();
    this.#laps.push(now - this.#last);
    this.#last = now;
  }

  result() {
    return this.#laps ?? { elapsed: performance.now() - this.#start };
  }
}

/** A contender whose operations happen elsewhere: `order` delivers an order, and resolves to the timer's result. */
export const remotely = (order) => ({
  run: (count) => order({ count, eachLap: false }),
  laps: (count) => order({ count, eachLap: true }),
});
