import { cellLinesOf, COLUMNS } from '../harness/format.mjs';

const escape = (text) => text.replace(/[|*<]/g, '\\$&');
const tableLine = (cells) => `| ${cells.join(' | ')} |`;
const withoutFigures = (text) => [COLUMNS.map((_, column) => (column === 0 ? text : ''))];

function cellsOf(row) {
  if (row.error) return withoutFigures('failed to run');
  if (row.skipped) return withoutFigures(`skipped: ${row.skipped}`);
  return cellLinesOf(row);
}

/** One suite's table, without the columns that it leaves empty. */
function renderTable(rows) {
  const body = rows.flatMap((row) => cellsOf(row).map((cells, index) => [index === 0 ? row.title : '', ...cells]));
  const used = (_, column) => body.some((cells) => cells[column] !== '');
  const header = ['work', ...COLUMNS].filter(used);
  const lines = [header, header.map(() => '---'), ...body.map((cells) => cells.filter(used).map(escape))];
  return lines.map(tableLine).join('\n');
}

function renderGroup({ title, rows }) {
  const suites = [...new Set(rows.map((row) => row.suite))];
  const tables = suites.map(
    (suite) => `\`npm run bench -- ${suite}\`\n\n${renderTable(rows.filter((row) => row.suite === suite))}`,
  );
  return [`### ${title}`, ...tables].join('\n\n');
}

export const renderFigures = (groups) => groups.map(renderGroup).join('\n\n');
