// An ordinary Express app, which knows nothing of manycore.
import express from 'express';
import { threadId } from 'node:worker_threads';

const fib = (n: number): number => (n < 2 ? n : fib(n - 1) + fib(n - 2));

export const app = express().get('/fib/:n', (request, response) => {
  const n = Number(request.params.n);
  if (Number.isInteger(n) && n >= 0 && n <= 35) response.json({ n, fib: fib(n), thread: threadId });
  else response.status(400).json({ error: 'n must be a whole number from 0 to 35' });
});
