import { Pool } from 'manycore';

function fib(n: number): number {
  return n < 2 ? n : fib(n - 1) + fib(n - 2);
}

const pool = new Pool((n: number) => fib(n));
console.log(await pool.run(20));
await pool.close();
