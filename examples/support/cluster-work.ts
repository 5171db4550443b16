// What the members of ../cluster.ts run. No code travels, so each of them has this file.
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

const member = process.env.MEMBER ?? '';

export function countPrimes(below: number) {
  let primes = 0;
  for (let n = 2; n < below; n++) {
    let divisor = 2;
    while (divisor * divisor <= n && n % divisor !== 0) divisor++;
    if (divisor * divisor > n) primes++;
  }
  return { member, primes };
}

/** A file stands in for the database that would keep its count when its member dies. */
export class Counter {
  readonly #file: string;
  #count = 0;

  constructor(key: string, folder: string) {
    this.#file = join(folder, encodeURIComponent(key));
  }

  async onStart() {
    this.#count = Number(await readFile(this.#file, 'utf8').catch(() => 0));
  }

  async add() {
    await writeFile(this.#file, String(++this.#count));
    return { member, count: this.#count };
  }
}
