import { expect, test } from 'vitest';
import { runNode } from '../support/program.js';

test('calls to actors that move, stop, crash and lose their workers run once and in order', async () => {
  const args = ['test/stress/main.mjs', '8', '1', '--part', 'actors'];
  const { stdout, stderr, code } = await runNode(args, { timeLimit: 280_000 });
  expect(code, stderr).toBe(0);
  expect(stdout.match(/^mode -?\d, actors: \d+ rounds, [1-9]\d* calls, [1-9]\d* stops/gm)).toHaveLength(4);
  expect(stdout).toMatch(/ [1-9]\d* moves/);
}, 300_000);
