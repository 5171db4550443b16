import { expect, test } from 'vitest';
import { runNode } from '../support/program.js';

test('a few seconds of stress in every mode lose nothing', async () => {
  const { stdout, stderr, code } = await runNode(['test/stress/main.mjs', '4', '1', '--part', 'core'], {
    timeLimit: 280_000,
  });
  // A Ractor that is lost with its worker while nobody is waiting for it is rightly reported.
  expect(code, stderr).toBe(0);
  expect(stderr).not.toMatch(/uncaught|failed, and nobody is waiting for it/);
  expect(stdout.match(/^mode -?\d: \d+ rounds, [1-9]\d* messages/gm)).toHaveLength(4);
}, 300_000);
