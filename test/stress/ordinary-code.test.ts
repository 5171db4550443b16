import { expect, test } from 'vitest';
import { runNode } from '../support/program.js';

test('plain and async code under timeouts, kills and runaways settles every call, and exits', async () => {
  const args = ['test/stress/main.mjs', '12', '1', '--part', 'ordinary'];
  const { stdout, stderr, code } = await runNode(args, { timeLimit: 280_000 });
  expect(code, stderr).toBe(0);
  expect(stderr).not.toMatch(/uncaught/);
  expect(stdout.match(/^mode -?\d, ordinary code: \d+ rounds, [1-9]\d* calls/gm)).toHaveLength(4);
}, 300_000);
