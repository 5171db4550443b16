// What safepoints cost: the same generator, with the loader and without.

const contender = (name, transformed) => async () => {
  const { loops } = await import('../support/safepoints/loops.mjs');
  const loop = loops[name];
  if (String(loop).includes('__manycore.poll') !== transformed)
    throw new Error('the wrong version of the loop is loaded');
  const expected = await loop();
  return {
    async run(count) {
      for (let i = 0; i < count; i++) if ((await loop()) !== expected) throw new Error('the result changed');
    },
  };
};

const row = (name, title, within) => ({
  title,
  sameCpu: true,
  ours: { setup: contender(name, true), flags: ['--import', 'manycore/register'] },
  peers: { 'no safepoints': { within, setup: contender(name, false) } },
});

export default {
  integer: row('integer', 'The tightest integer loop, with safepoints', 1.4),
  uncounted: row('uncounted', 'A tight integer while loop, with safepoints', 1.4),
  primes: row('primes', 'A loop that calls a primality test, with safepoints', 1.05),
  words: row('words', 'A for…of that counts words in a Map, with safepoints', 1.05),
  matrix: row('matrix', 'A matrix product, with safepoints', 1.05),
  mandelbrot: row('mandelbrot', 'The Mandelbrot set, with safepoints', 1.05),
};
