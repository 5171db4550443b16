// Rewrites the figures in docs/benchmarks.md and the README, and draws the chart, from the JSON of one or more runs.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { FORMAT } from './harness/format.mjs';
import { drawChart } from './report/chart.mjs';
import { renderFigures } from './report/figures.mjs';
import { renderHeadline } from './report/headline.mjs';
import { nameOf, renderMisses } from './report/misses.mjs';

const START = '<!-- figures:start -->';
const END = '<!-- figures:end -->';
const CHART = 'images/benchmarks.svg';

function readResults(file) {
  let results;
  try {
    results = JSON.parse(readFileSync(file, 'utf8'));
  } catch (error) {
    throw new Error(`Cannot read ${file}: ${error.message}`);
  }
  if (results?.format !== FORMAT) throw new Error(`${file} is not in format ${FORMAT}; make it with --json`);
  if (results.quick) throw new Error(`${file} is from a --quick run, whose figures are too rough to publish`);
  return results;
}

/** Runs on the same machine and Node make one group, in which a later file's row replaces an earlier one's. */
function groupRuns(runs) {
  const groups = new Map();
  for (const { node, machine, rows } of runs) {
    const title = `Node ${node.slice(1)}, ${machine.cores} cores of ${machine.cpu}, ${machine.platform} ${machine.arch}`;
    if (!groups.has(title)) groups.set(title, new Map());
    for (const row of rows) groups.get(title).set(nameOf(row), row);
  }
  return Array.from(groups, ([title, rows]) => ({ title, rows: [...rows.values()] }));
}

/** The text of a page, with `figures` between its markers. */
function withFigures(file, figures) {
  const page = readFileSync(file, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${file} must have the line ${START}, and later ${END}`);
  return `${page.slice(0, start)}${START}\n\n${figures}\n\n${page.slice(end)}`;
}

const inCheckout = (path) => fileURLToPath(new URL(`../${path}`, import.meta.url));

function main() {
  const options = { docs: { type: 'string' }, readme: { type: 'string' } };
  const { values, positionals } = parseArgs({ options, allowPositionals: true });
  if (positionals.length === 0) {
    throw new Error('Usage: node bench/report.mjs RESULTS.json... [--docs FOLDER] [--readme FILE]');
  }
  const groups = groupRuns(positionals.map(readResults));
  const docs = values.docs ?? inCheckout('docs');
  // A report that goes elsewhere leaves this checkout's README alone.
  const readme = values.readme ?? (values.docs === undefined ? inCheckout('README.md') : undefined);

  const page = join(docs, 'benchmarks.md');
  const figures = [
    `![manycore against its peers; the table has the same figures](${CHART})`,
    renderFigures(groups),
    '## Missed targets',
    renderMisses(groups, console.warn),
  ];
  const files = new Map([
    [page, withFigures(page, figures.join('\n\n'))],
    [join(docs, CHART), drawChart(groups)],
  ]);
  if (readme !== undefined) files.set(readme, withFigures(readme, renderHeadline(groups[0], console.warn)));

  mkdirSync(join(docs, 'images'), { recursive: true });
  for (const [file, text] of files) writeFileSync(file, text);
  console.log(`Wrote ${[...files.keys()].join(', ')}`);
}

try {
  main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}
