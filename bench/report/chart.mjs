// One bar for each comparison that has a target, on a logarithmic axis where 1 is the peer.
import { formatNumber } from '../harness/format.mjs';

const WIDTH = 980;
const PLOT_LEFT = 530;
const PLOT_RIGHT = 905;
const TOP = 88;
const LINE = 22;
const MET = '#2b7bba';
const MISSED = '#d9730d';
const INK = '#1f2328';
const FAINT = '#6a737d';

const escape = (text) => text.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
const text = (x, y, content, attributes = '') => `<text x="${x}" y="${y}" ${attributes}>${content}</text>`;
const line = (x1, y1, x2, y2, stroke, width = 1) =>
  `<path d="M${x1} ${y1}L${x2} ${y2}" stroke="${stroke}" stroke-width="${width}"/>`;
const marker = (x, y) => `<path d="M${x} ${y - 5}l5 5l-5 5l-5 -5z" fill="#fff" stroke="${INK}"/>`;

/** A "within" ratio is a cost, so it is turned over: on the chart, further right is always better. */
function barsOf(rows) {
  return rows.flatMap((row) =>
    (row.peers ?? [])
      .filter(({ target, ratio }) => target !== undefined && ratio.min > 0 && ratio.max > 0 && ratio.max < Infinity)
      .map(({ name, kind, ratio, target, met }) => {
        const turned = [ratio.median, ratio.min, ratio.max, target].map((each) =>
          kind === 'within' ? 1 / each : each,
        );
        const [median, from, to, mark] = turned;
        return { title: row.title, peer: name, median, from, to, mark, met };
      }),
  );
}

function axisFor(bars) {
  const values = [1, 2, ...bars.flatMap(({ from, to, mark }) => [from, to, mark])];
  const low = Math.floor(Math.log2(Math.min(...values)));
  const high = Math.ceil(Math.log2(Math.max(...values)));
  const stride = Math.ceil((high - low) / 9);
  const powers = Array.from({ length: high - low + 1 }, (_, index) => low + index);
  return {
    ticks: powers.filter((power) => power % stride === 0).map((power) => 2 ** power),
    x: (value) => Math.round(PLOT_LEFT + ((Math.log2(value) - low) / (high - low)) * (PLOT_RIGHT - PLOT_LEFT)),
  };
}

function drawBar({ title, peer, median, from, to, mark, met }, y, x) {
  const label = `${escape(title)} <tspan fill="${FAINT}">vs ${escape(peer)}</tspan>`;
  // A label that would run off the left edge is set smaller.
  const size = Math.min(12, Math.floor((PLOT_LEFT - 24) / (0.053 * (title.length + peer.length + 4))) / 10);
  return [
    text(PLOT_LEFT - 12, y + 4, label, `text-anchor="end" font-size="${size}"`),
    line(x(1), y, x(median), y, met ? MET : MISSED, 14),
    line(x(from), y, x(to), y, INK),
    marker(x(mark), y),
    text(
      WIDTH - 16,
      y + 4,
      `${formatNumber(median)}×`,
      `text-anchor="end" font-weight="bold" fill="${met ? INK : MISSED}"`,
    ),
  ];
}

const legend = (y) => [
  line(16, y, 36, y, MET, 12),
  text(42, y + 4, 'target met'),
  line(126, y, 146, y, MISSED, 12),
  text(152, y + 4, 'target missed'),
  marker(258, y),
  text(270, y + 4, 'target'),
  line(326, y, 346, y, INK),
  text(352, y + 4, 'worst to best round'),
];

export function drawChart(groups) {
  const sections = groups
    .map(({ title, rows }) => ({ title, bars: barsOf(rows) }))
    .filter(({ bars }) => bars.length > 0);
  const { ticks, x } = axisFor(sections.flatMap(({ bars }) => bars));
  const shapes = [];
  let y = TOP;
  for (const { title, bars } of sections) {
    const bottom = y + bars.length * LINE + LINE / 2;
    shapes.push(text(16, y, escape(title), 'font-weight="bold"'));
    for (const tick of ticks) {
      shapes.push(
        text(x(tick), y, `${formatNumber(tick)}×`, `text-anchor="middle" font-size="11" fill="${FAINT}"`),
        line(x(tick), y + 6, x(tick), bottom, tick === 1 ? FAINT : '#e1e4e8'),
      );
    }
    shapes.push(...bars.flatMap((bar, index) => drawBar(bar, y + (index + 1) * LINE, x)));
    y = bottom + LINE * 1.5;
  }
  const height = y - LINE / 2;
  const heading = 'How many times better manycore does than each peer (1× is the peer; logarithmic scale)';
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}" role="img" font-family="Helvetica, Arial, sans-serif" font-size="12" fill="${INK}">`,
    `<title>${heading}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#fff"/>`,
    text(16, 28, heading, 'font-size="16" font-weight="bold"'),
    ...legend(52),
    ...shapes,
    '</svg>\n',
  ].join('\n');
}
