// A line of cause for each row that missed its target.
import { CAUSES } from './causes.mjs';
import { escape } from './figures.mjs';

export const nameOf = (row) => `${row.suite}/${row.id}`;

const hasMissed = ({ ours, peers = [] }) => [ours, ...peers].some((contender) => contender?.met === false);

/** A row's own name comes before its suite's. */
function causeOf(row) {
  const find = (name) => CAUSES.find(({ rows }) => rows.includes(name));
  return (find(nameOf(row)) ?? find(row.suite))?.cause;
}

export function renderMisses(groups, warn) {
  const titlesByCause = new Map();
  for (const row of groups.flatMap(({ rows }) => rows).filter(hasMissed)) {
    const known = causeOf(row);
    if (known === undefined) warn(`${nameOf(row)} missed its target, and bench/report/causes.mjs has no cause for it`);
    const cause = known ?? 'The cause has not been found.';
    titlesByCause.set(cause, (titlesByCause.get(cause) ?? new Set()).add(escape(row.title)));
  }
  const lines = Array.from(titlesByCause, ([cause, titles]) => `- **${[...titles].join('; ')}.** ${cause}`);
  return lines.join('\n') || 'None.';
}
