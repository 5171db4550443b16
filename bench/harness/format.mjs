// How figures read, in the terminal and in the docs.

/** The version of the JSON that main.mjs writes and report.mjs reads. */
export const FORMAT = 1;

export const COLUMNS = ['', 'median', 'p99', 'CPU', 'manycore is (spread)', 'target', ''];

const SCALES = {
  ms: [
    [1000, 's'],
    [1, 'ms'],
    [1e-3, 'µs'],
    [1e-6, 'ns'],
  ],
  B: [
    [2 ** 30, 'GB'],
    [2 ** 20, 'MB'],
    [2 ** 10, 'KB'],
    [1, 'B'],
  ],
};

export const formatNumber = (value) => value.toLocaleString('en-US', { maximumSignificantDigits: 3 });

function formatValue(value, unit) {
  if (value === undefined) return '';
  const scales = SCALES[unit] ?? [[1, unit]];
  const [size, name] = scales.find(([size]) => Math.abs(value) >= size) ?? scales.at(-1);
  return `${formatNumber(value / size)}${name === '×' || name === '%' ? '' : ' '}${name}`.trimEnd();
}

/** A star marks a p99 of batch means, which hides the slowest single operations. */
const formatP99 = ({ p99, p99Of }) => formatValue(p99, 'ms') + (p99Of === 'batches' ? '*' : '');

function formatRatio({ kind, ratio }, unit) {
  const timed = unit === 'ms';
  const meaning = kind === 'faster' ? (timed ? 'as fast' : 'as good') : timed ? 'its time' : 'its cost';
  if (!Number.isFinite(ratio.median)) return 'no ratio';
  return `${formatNumber(ratio.median)}× ${meaning} (${formatNumber(ratio.min ?? NaN)}–${formatNumber(ratio.max ?? NaN)})`;
}

function formatTarget({ kind, target, limit, goal }, { unit, better }) {
  const bound = target ?? limit;
  if (bound === undefined && goal === undefined) return '';
  const show = (value) => formatValue(value, kind ? '×' : unit);
  const sign = (kind ? kind === 'faster' : better === 'higher') ? '≥' : '≤';
  if (bound === undefined) return `goal ${sign} ${show(goal)}`;
  return `${sign} ${show(bound)}${goal === undefined ? '' : `, goal ${show(goal)}`}`;
}

const formatVerdict = ({ met }) => (met === undefined ? '' : met ? 'met' : 'MISSED');

const formatName = ({ name, setting }) => (setting ? `${name} (${setting})` : name);

const cellsOf = (row, contender) => [
  formatName(contender),
  formatValue(contender.median, row.unit),
  formatP99(contender),
  formatValue(contender.cpu, 'ms'),
  contender.ratio ? formatRatio(contender, row.unit) : '',
  formatTarget(contender, row),
  formatVerdict(contender),
];

const detailCells = ({ name, value, unit = '' }) => [`· ${name}`, formatValue(value, unit), '', '', '', '', ''];

/** A row's lines, each with a cell for every one of the COLUMNS. */
export const cellLinesOf = (row) =>
  [row.ours, ...row.peers].flatMap((each) => [cellsOf(row, each), ...(each.details ?? []).map(detailCells)]);
