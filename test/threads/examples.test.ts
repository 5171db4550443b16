import { expect, test } from 'vitest';
import { example } from '../support/example.js';

test('philosophers reports the cycle, frees the forks, and then feeds everyone', async () => {
  const { stdout, code } = await example(['philosophers', '4', '2']);
  expect(stdout.match(/"philosopher \d".* waits for a Mutex held by .*"philosopher \d"/g)).toHaveLength(4);
  expect(stdout).toMatch(/Forks still held: 0\n.*Meals eaten: 2 2 2 2\n$/s);
  expect(code).toBe(0);
});

test('fan-out times out the silent shards and gets every connection back', async () => {
  const { stdout, code } = await example(['fan-out']);
  expect(stdout).toMatch(/^Answered: 0 .*\nTimed out: .*3.* 7\n.*expired after 100 ms\n.*pool: 3 of 3\n$/);
  expect(code).toBe(0);
});
