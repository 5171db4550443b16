// The one table of docs/benchmarks.md. The terminal and the JSON have more: p99, CPU time, and every peer.
import { cellLinesOf, COLUMNS } from '../harness/format.mjs';

const HEADER = ['Work', 'manycore', 'Peer', 'Its figure', 'manycore is', 'Target', 'Verdict'];
const KEPT = ['', 'median', 'manycore is (spread)', 'target'].map((name) => COLUMNS.indexOf(name));

export const escape = (text) => text.replace(/[|*<]/g, '\\$&');

/** Markdown fills a short line with empty cells. */
function tableLine(cells) {
  const used = cells.slice(0, cells.findLastIndex((cell) => cell !== '') + 1);
  return `|${used.map((cell) => (cell === '' ? '|' : ` ${cell} |`)).join('')}`;
}

export const renderTable = (header, lines) =>
  [tableLine(header), `|${'---|'.repeat(header.length)}`, ...lines.map(tableLine)].join('\n');

/** A contender's figures as the terminal words them, but with a goal only where there is no target. */
export function figuresOf(row, contender) {
  const goal = (contender.target ?? contender.limit) === undefined ? contender.goal : undefined;
  const [cells, ...details] = cellLinesOf({ ...row, ours: { ...contender, goal }, peers: [] });
  const [name, median, ratio, target] = KEPT.map((column) => cells[column]);
  const more = details.map(([label, value]) => `${label.replace('· ', '')}: ${value}`);
  return { name, median, ratio, target, verdict: cells.at(-1), details: more };
}

/** The peers that a row is judged against, or else its first. */
function peersToShow({ peers }) {
  const judged = peers.filter(({ target, goal }) => target !== undefined || goal !== undefined);
  return judged.length > 0 ? judged : peers.slice(0, 1);
}

function linesOf(row) {
  if (row.error) return [[row.title, 'failed to run']];
  if (row.skipped) return [[row.title, `skipped: ${row.skipped}`]];
  const ours = figuresOf(row, row.ours);
  const comparisons = peersToShow(row).map((contender) => {
    const { name, median, ratio, target, verdict } = figuresOf(row, contender);
    return [name, median, ratio, target, verdict];
  });
  const isAlone = comparisons.length === 0;
  if (isAlone || ours.target !== '') comparisons.unshift(['', '', '', ours.target, ours.verdict]);
  const title = isAlone && ours.details.length > 0 ? `${row.title} (${ours.details.join('; ')})` : row.title;
  return comparisons.map((cells, index) => [...(index === 0 ? [title, ours.median] : ['', '']), ...cells]);
}

function linesOfGroup({ title, rows }) {
  const suites = [...new Set(rows.map((row) => row.suite))];
  const linesOfSuite = (suite) => rows.filter((row) => row.suite === suite).flatMap(linesOf);
  return [
    [`**${escape(title)}**`],
    ...suites.flatMap((suite) => [[`**\`${suite}\`**`], ...linesOfSuite(suite).map((cells) => cells.map(escape))]),
  ];
}

export const renderFigures = (groups) => renderTable(HEADER, groups.flatMap(linesOfGroup));
