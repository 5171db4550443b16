import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { runNode, withFiles } from '../support/program.js';

const PAGE = 'Before\n<!-- figures:start -->\nstale\n<!-- figures:end -->\nAfter\n';

function resultsOf(node: string, times: number, quick = false) {
  const ratio = { median: times, min: times - 1, max: times + 1 };
  const peer = { name: 'a <peer>', median: 0.002 * times, kind: 'faster', ratio, target: 10, met: times >= 10 };
  const rows = [
    { suite: 'pool', id: 'call', title: 'Call', unit: 'ms', ours: { name: 'manycore', median: 0.002 }, peers: [peer] },
    { suite: 'pool', id: 'broken', title: 'Broken', error: 'Error at /home/someone/file.mjs' },
  ];
  const machine = { cpu: 'Some CPU', cores: 4, platform: 'linux', arch: 'x64' };
  return JSON.stringify({ format: 1, quick, node, machine, rows });
}

const report = (dir: string, names: string[]) =>
  runNode(['bench/report.mjs', '--docs', dir, ...names.map((name) => join(dir, name))]);

test('rewrites only the figures, with the latest result for each Node version, and draws them', () => {
  const runs = { a: resultsOf('v20.0.0', 30), b: resultsOf('v26.0.0', 5), c: resultsOf('v20.0.0', 12) };
  return withFiles({ 'benchmarks.md': PAGE, ...runs }, async (dir) => {
    const read = (name: string) => readFileSync(join(dir, name), 'utf8');
    expect(await report(dir, ['a', 'b', 'c'])).toMatchObject({ code: 0 });
    const page = read('benchmarks.md');
    expect(page).toMatch(/^Before\n[^]*Node 20.0.0, 4 cores of Some CPU[^]*Node 26.0.0[^]*\nAfter\n$/);
    expect(page).toContain('| 24 µs | 12× as fast (11–13) | ≥ 10× | met |');
    expect(page).toContain('| 10 µs | 5× as fast (4–6) | ≥ 10× | MISSED |');
    expect(page).toContain('| Broken | failed to run |');
    expect(page).not.toMatch(/stale|30×|someone/);
    expect(read('images/benchmarks.svg')).toMatch(/vs a &#60;peer&#62;[^]*>12×<[^]*>5×</);

    await report(dir, ['a', 'b', 'c']);
    expect(read('benchmarks.md')).toBe(page);
  });
});

test.each([
  [resultsOf('v20.0.0', 12, true), '--quick run'],
  ['{ "format": 0 }', 'not in format 1'],
  ['not JSON', 'Cannot read'],
])('leaves the page alone when the results are unfit (%#)', (results, advice) =>
  withFiles({ 'benchmarks.md': PAGE, results }, async (dir) => {
    expect(await report(dir, ['results'])).toMatchObject({ code: 2, stderr: expect.stringContaining(advice) });
    expect(readFileSync(join(dir, 'benchmarks.md'), 'utf8')).toBe(PAGE);
  }),
);

function rowOf(name: string, median: number, met: boolean) {
  const [suite, id] = name.split('/');
  const ratio = { median: 2, min: 1, max: 3 };
  const peers = [{ name: 'piscina', median: 2 * median, kind: 'faster', ratio, target: 2, met }];
  return { suite, id, title: `Row ${id}`, unit: 'ms', ours: { name: 'manycore', median }, peers };
}

const withRows = (...rows: object[]) => JSON.stringify({ ...JSON.parse(resultsOf('v20.0.0', 2)), rows });

test('gives a cause for each miss and for no other row, and says which miss has none', () => {
  const results = withRows(rowOf('cold/pool', 1, false), rowOf('pool/uneven', 1, true), rowOf('new/one', 1, false));
  return withFiles({ 'benchmarks.md': PAGE, results }, async (dir) => {
    expect(await report(dir, ['results'])).toMatchObject({
      code: 0,
      stderr: expect.stringMatching(/^new\/one missed/),
    });
    const causes = readFileSync(join(dir, 'benchmarks.md'), 'utf8').match(/^- .*/gm);
    expect(causes).toEqual([expect.stringMatching(/Row pool.*V8/), expect.stringMatching(/Row one.*not been found/)]);
  });
});

test("puts cold figures beside warm ones in the README's table", () => {
  const results = withRows(rowOf('cold/pool', 0.04, true), rowOf('pool/single', 0.003, true));
  return withFiles({ 'benchmarks.md': PAGE, 'README.md': PAGE, results }, async (dir) => {
    const readme = join(dir, 'README.md');
    const { stderr } = await runNode(['bench/report.mjs', '--docs', dir, '--readme', readme, join(dir, 'results')]);
    expect(stderr).toContain('leaves out startup/entry');
    expect(readFileSync(readme, 'utf8')).toMatch(
      /^Before\n[^]*\| 40 µs \| 80 µs \| 3 µs \| 6 µs \|\n\nNode 20[^]*\nAfter\n$/,
    );
  });
});
