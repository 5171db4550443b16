// Contenders made from a function that starts one operation and returns its promise.

/** Each call is awaited before the next is made. */
export function oneAtATime(call, close) {
  return {
    close,
    async run(count) {
      for (let i = 0; i < count; i++) await call(i);
    },
    async laps(count) {
      const laps = new Float64Array(count);
      for (let i = 0; i < count; i++) {
        const start = performance.now();
        await call(i);
        laps[i] = performance.now() - start;
      }
      return laps;
    },
  };
}

/** Calls are made `width` at once, and all are awaited before the next wave. A lap runs from a call to its result. */
export function inFlight(width, call, close) {
  async function waves(count, start) {
    for (let done = 0; done < count; done += width) {
      const wave = [];
      for (let i = 0; i < width; i++) wave.push(start(done + i));
      await Promise.all(wave);
    }
  }
  return {
    close,
    step: width,
    run: (count) => waves(count, call),
    async laps(count) {
      const laps = new Float64Array(count);
      await waves(count, (i) => {
        const start = performance.now();
        return call(i).then(() => (laps[i] = performance.now() - start));
      });
      return laps;
    },
  };
}
