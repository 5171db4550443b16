import { cellLinesOf, COLUMNS } from './format.mjs';

const isFigure = (column) => column >= 1 && column <= 3;

/** A row's lines: a string stands as it is, an array is cells to align. */
function linesOf(row) {
  const title = `${row.title} [${row.suite}/${row.id}]`;
  if (row.error) return [title, `  FAILED: ${row.error.replaceAll('\n', '\n  ')}`];
  if (row.skipped) return [title, `  skipped: ${row.skipped}`];
  const contenders = [row.ours, ...row.peers];
  return [
    title,
    ...cellLinesOf(row),
    ...contenders.filter(({ note }) => note).map(({ name, note }) => `  ${name}: ${note}`),
    ...row.skippedPeers.map(({ name, reason }) => `  ${name} skipped: ${reason}`),
  ];
}

export function renderSuite(name, rows) {
  const lines = [`== ${name} ==`, COLUMNS, ...rows.flatMap(linesOf)];
  const widths = COLUMNS.map((_, column) =>
    Math.max(...lines.filter(Array.isArray).map((line) => line[column].length)),
  );
  const pad = (cell, column) => (isFigure(column) ? cell.padStart(widths[column]) : cell.padEnd(widths[column]));
  return lines.map((line) => (Array.isArray(line) ? `  ${line.map(pad).join('  ')}`.trimEnd() : line)).join('\n');
}

export function renderSummary(rows) {
  const contendersOf = (row) => (row.ours ? [row.ours, ...row.peers] : []);
  const namesOf = (some) => some.map((row) => `${row.suite}/${row.id}`).join(', ');
  const contenders = rows.flatMap(contendersOf);
  const judged = contenders.filter(({ met }) => met !== undefined);
  const missed = rows.filter((row) => contendersOf(row).some(({ met }) => met === false));
  const failed = rows.filter((row) => row.error);
  return [
    contenders.some(({ p99Of }) => p99Of === 'batches') && '* the p99 of batch means, not of single operations',
    `${judged.filter(({ met }) => met).length} of ${judged.length} targets met.`,
    missed.length > 0 && `Missed: ${namesOf(missed)}`,
    failed.length > 0 && `Failed: ${namesOf(failed)}`,
  ]
    .filter(Boolean)
    .join('\n');
}
