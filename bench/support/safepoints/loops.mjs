// Thread code for the safepoints suite. The same file runs with the loader, and without it as the peer.
import { run } from 'manycore';

const numbers = Array.from({ length: 100_000 }, (_, i) => (i * 7919) % 1000);
const words = numbers.map((n) => `word${n}`);
const SIZE = 160;
const matrix = Float64Array.from({ length: SIZE * SIZE }, (_, i) => (i % 17) / 16);

function isPrime(n) {
  for (let divisor = 2; divisor * divisor <= n; divisor++) if (n % divisor === 0) return false;
  return true;
}

export const loops = {
  integer: () =>
    run(function* () {
      let sum = 0;
      for (let i = 0; i < 20_000_000; i++) sum = (sum + i) | 0;
      return sum;
    }),

  uncounted: () =>
    run(function* () {
      let state = 1;
      let turns = 0;
      while (turns++ < 10_000_000) state = (state + turns) ^ (state >> 3);
      return state;
    }),

  primes: () =>
    run(function* () {
      let count = 0;
      for (let n = 2; n < 100_000; n++) if (isPrime(n)) count++;
      return count;
    }),

  words: () =>
    run(function* () {
      const counts = new Map();
      for (const word of words) counts.set(word, (counts.get(word) ?? 0) + 1);
      return counts.size;
    }),

  matrix: () =>
    run(function* () {
      const product = new Float64Array(SIZE * SIZE);
      for (let row = 0; row < SIZE; row++) {
        for (let column = 0; column < SIZE; column++) {
          let sum = 0;
          for (let k = 0; k < SIZE; k++) sum += matrix[row * SIZE + k] * matrix[k * SIZE + column];
          product[row * SIZE + column] = sum;
        }
      }
      return product[SIZE + 1];
    }),

  mandelbrot: () =>
    run(function* () {
      let total = 0;
      for (let pixel = 0; pixel < 200 * 200; pixel++) {
        const real = (pixel % 200) / 80 - 2;
        const imaginary = Math.floor(pixel / 200) / 80 - 1.25;
        let x = 0;
        let y = 0;
        let steps = 0;
        while (steps < 256 && x * x + y * y <= 4) {
          const next = x * x - y * y + real;
          y = 2 * x * y + imaginary;
          x = next;
          steps++;
        }
        total += steps;
      }
      return total;
    }),
};
