import { writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, totalmem } from 'node:os';
import { readCommand, UsageError } from './harness/command.mjs';
import { FORMAT } from './harness/format.mjs';
import { runRow } from './harness/row.mjs';
import { selectRows } from './harness/suites.mjs';
import { renderSummary, renderSuite } from './harness/table.mjs';

async function main() {
  const { names, json, quick, folder, help } = readCommand(process.argv.slice(2));
  if (help) return console.log(help);
  const print = json === '-' ? console.error : console.log;
  const suites = await selectRows(folder, names);
  const results = {
    format: FORMAT,
    date: new Date().toISOString(),
    quick,
    node: process.version,
    machine: {
      cpu: cpus()[0]?.model.trim() ?? 'unknown CPU',
      cores: availableParallelism(),
      memory: totalmem(),
      platform: process.platform,
      arch: process.arch,
      loadAtStart: loadavg()[0],
    },
    rows: [],
  };
  print(`Node ${results.node}, ${results.machine.cores} cores of ${results.machine.cpu}`);
  if (quick) print('A quick run shows that the benchmarks work. Its figures are rough.');

  for (const suite of suites) {
    const rows = [];
    for (const row of suite.rows) {
      if (process.stderr.isTTY) process.stderr.write(`${row.suite}/${row.id} ...`);
      rows.push(await runRow(row, quick));
      if (process.stderr.isTTY) process.stderr.write('\r\x1b[K');
    }
    print(`\n${renderSuite(suite.name, rows)}`);
    results.rows.push(...rows);
    if (json && json !== '-') writeFileSync(json, `${JSON.stringify(results, null, 2)}\n`);
  }
  print(`\n${renderSummary(results.rows)}`);
  if (json === '-') console.log(JSON.stringify(results, null, 2));
  if (results.rows.some((row) => row.error)) process.exitCode = 1;
}

try {
  await main();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  console.error(error.message);
  process.exitCode = 2;
}
