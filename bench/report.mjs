// Rewrites the figures in docs/benchmarks.md, and draws its chart, from the JSON of one or more benchmark runs.
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { parseArgs } from 'node:util';
import { FORMAT } from './harness/format.mjs';
import { drawChart } from './report/chart.mjs';
import { renderFigures } from './report/figures.mjs';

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
    for (const row of rows) groups.get(title).set(`${row.suite}/${row.id}`, row);
  }
  return Array.from(groups, ([title, rows]) => ({ title, rows: [...rows.values()] }));
}

function main() {
  const docs = { type: 'string', default: fileURLToPath(new URL('../docs', import.meta.url)) };
  const { values, positionals } = parseArgs({ options: { docs }, allowPositionals: true });
  if (positionals.length === 0) throw new Error('Usage: node bench/report.mjs RESULTS.json... [--docs FOLDER]');
  const groups = groupRuns(positionals.map(readResults));

  const pageFile = join(values.docs, 'benchmarks.md');
  const page = readFileSync(pageFile, 'utf8');
  const [start, end] = [page.indexOf(START), page.indexOf(END)];
  if (start < 0 || end < start) throw new Error(`${pageFile} must have the line ${START}, and later ${END}`);

  const figures = `![manycore against its peers; the tables below have the same figures](${CHART})\n\n${renderFigures(groups)}`;
  mkdirSync(join(values.docs, 'images'), { recursive: true });
  writeFileSync(join(values.docs, CHART), drawChart(groups));
  writeFileSync(pageFile, `${page.slice(0, start)}${START}\n\n${figures}\n\n${page.slice(end)}`);
  console.log(`Wrote ${pageFile} and ${join(values.docs, CHART)}`);
}

try {
  main();
} catch (error) {
  console.error(error.message);
  process.exitCode = 2;
}
