import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runNode, withFiles } from '../support/program.js';

const bench = (...args: string[]) =>
  runNode(['bench/main.mjs', '--quick', '--suites', 'test/bench/fixtures/suites', ...args]);

test('compares contenders round by round, and judges each target', async () => {
  const { code, stdout, stderr } = await bench('sample', '--json', '-');
  expect(code, stderr).toBe(0);
  const results = JSON.parse(stdout);
  expect(results).toMatchObject({ format: 1, quick: true, node: process.version, machine: { arch: process.arch } });
  const [timed, calls, rate, size] = results.rows;

  expect(timed.ours).toMatchObject({ median: 2, rounds: [2, 2], p99Of: 'batches' });
  expect(timed.peers).toMatchObject([
    { name: 'slow', ratio: { median: 4 }, met: true },
    { name: 'fast', ratio: { median: 2 }, met: false },
    { name: 'tuned', setting: 'better', ratio: { median: 2 } },
  ]);
  expect(timed.skippedPeers).toEqual([{ name: 'absent', reason: 'not installed' }]);
  for (const contender of [calls.ours, ...calls.peers]) {
    expect(contender).toMatchObject({ p99Of: 'operations', p99: expect.any(Number), cpu: expect.any(Number) });
  }
  expect(rate.peers[0].ratio).toEqual({ median: 3, min: 2, max: 4 });
  expect(rate.ours.note).not.toBe(rate.peers[0].note);
  expect(size.ours).toMatchObject({ median: 2048, met: true });

  expect(stderr).toMatch(/slow +8 ms .* 4× as fast \(4–4\) +≥ 3× +met/);
  expect(stderr).toMatch(/fast +1 ms .* 2× its time \(2–2\) +≤ 1.5× +MISSED/);
  expect(stderr).toContain('2 of 3 targets met.\nMissed: sample/timed');
});

test('runs one row by name, and writes JSON to a file beside the table', () =>
  withFiles({}, async (dir) => {
    const file = join(dir, 'results.json');
    const { stdout } = await bench('sample/size', '--json', file);
    expect(stdout).toMatch(/manycore +2 KB +≤ 4 KB +met/);
    expect(JSON.parse(readFileSync(file, 'utf8')).rows).toMatchObject([{ suite: 'sample', id: 'size' }]);
  }));

test('reports each broken row and goes on to the rest', async () => {
  const { code, stdout } = await bench('misspelt', 'faulty', '--json', '-');
  expect(code).toBe(1);
  expect(JSON.parse(stdout).rows).toMatchObject([
    { error: expect.stringContaining('unknown field "limti"') },
    { error: expect.stringContaining('wrong answer') },
    { error: expect.stringContaining('ended with code 3') },
    { error: expect.stringContaining('time limit of 500 ms') },
    { error: expect.stringContaining('must return { run(count) } or { measure() }') },
    { ours: { median: 1 } },
  ]);
});

test.each([
  [['nothing'], 'The names are:\n  faulty\n  misspelt\n  sample'],
  [['sample/nothing'], '  sample/timed\n  sample/calls'],
  [['--fast'], 'Usage: npm run bench'],
  [['--json', 'no/such/folder/out.json'], 'does not exist'],
])('refuses %j and says what is possible', async (args, advice) => {
  const { code, stderr } = await bench(...args);
  expect(code).toBe(2);
  expect(stderr).toContain(advice);
});
