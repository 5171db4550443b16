// One HTML page that holds its data, script and style, and may load nothing else.
import { readdirSync, readFileSync } from 'node:fs';
import { mergeBuckets, middleOf, summarize } from '../profile/histogram.js';
import { actorLabel, callLabel, printable, toJson, workerLabel } from '../text.js';
import type { Category } from '../trace/format.js';
import { formatDuration } from '../viewer/duration.js';
import { COLOURS, toCss } from './colours.js';
import { type Markup, markup, trusted } from './html.js';
import type { ReportModel } from './model.js';
import { STYLE } from './style.js';

const POLICY = "default-src 'none'; style-src 'unsafe-inline'; script-src 'unsafe-inline' data:";

const LEGEND: [Category, string][] = [
  ['run', 'running'],
  ['wait', 'waiting for the GVL or a worker'],
  ['queued', 'queued call'],
  ['blocked', 'blocked'],
  ['gc', 'garbage collection'],
];

/** The upper bounds of the distribution's bars, in milliseconds. */
const BOUNDS = [0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, Infinity];

const ACTOR_ROWS = 40;

const count = (value: number): string => value.toLocaleString('en-US');

export function renderPage(title: string, model: ReportModel): string {
  const { data, columns } = model.toTimeline();
  const total = (category: Category): string => formatDuration(model.totals.get(category) ?? 0);
  const blobs = Object.entries(columns).map(([id, { buffer }]: [string, ArrayBufferView]) => {
    return markup`<script type="text/plain" id="${id}">${trusted(Buffer.from(buffer).toString('base64'))}</script>\n`;
  });
  return markup`<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${POLICY}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${printable(title)} · manycore report</title>
<style>${trusted(STYLE)}</style>
<header>
  <h1>${printable(title)}</h1>
  <span><b>${formatDuration(model.duration)}</b> traced</span>
  <span><b>${count(model.events)}</b> events</span>
  <span>threads ran <b>${total('run')}</b> and waited <b>${total('wait')}</b></span>
  <span>garbage collection <b>${total('gc')}</b></span>
</header>
${noticesOf(model).map((notice) => markup`<p class="notice">${notice}</p>`)}
<section>
  <div id="scroller"><div id="lanes"><canvas id="timeline" role="img"></canvas></div></div>
  <div class="legend">
    ${LEGEND.map(([category, text]) => markup`<span><i style="background:${toCss(COLOURS[category])}"></i>${text}</span>`)}
    <span class="help">Wheel or W/S zooms, drag or A/D pans, double-click shows all</span>
  </div>
</section>
${callTable(model)}
${actorTable(model)}
<div class="details">
  <section><h2>Distribution of waits</h2>${distribution(model)}</section>
  <section><h2>Worst waits</h2>${worstWaits(model)}</section>
</div>
<div id="tooltip" hidden></div>
<script type="application/json" id="data">${trusted(toJson(data))}</script>
${blobs}<script type="importmap">${trusted(toJson({ imports: viewerModules() }))}</script>
<script type="module">import 'viewer/main.js';</script>
</html>
`.text;
}

/** What the reader of a report should know is missing from it. */
export function noticesOf({ dropped, unreadable, undrawn }: ReportModel): string[] {
  const notices: string[] = [];
  if (dropped === undefined) notices.push('The trace was cut off: the process crashed, or is still writing it.');
  if (dropped) notices.push(`${count(dropped)} events were dropped while tracing.`);
  if (unreadable) notices.push(`${count(unreadable)} events could not be understood and are left out.`);
  if (undrawn)
    notices.push(`The last ${count(undrawn)} slices count in the figures, but are too many for the timeline.`);
  return notices;
}

function callTable(model: ReportModel): Markup | string {
  const calls = model.calls.read();
  if (calls.length === 0) return '';
  const rows = calls.map((entry) => {
    const { queued, running, elapsed } = entry;
    const times = [queued, running, elapsed].map(
      ({ total, p50, p99 }) =>
        markup`<td class="total">${formatDuration(total)}<td>${formatDuration(p50)}<td>${formatDuration(p99)}`,
    );
    const parts = { queued: queued.total, run: running.total, blocked: Math.max(0, elapsed.total - running.total) };
    const shares = Object.entries(parts).map(
      ([category, ms]) =>
        markup`<i style="flex:${Math.round(ms * 1000)};background:${toCss(COLOURS[category as Category])}"></i>`,
    );
    return markup`<tr><td>${printable(callLabel(entry))}<td><div class="shares">${shares}</div>
      <td>${count(entry.count)}<td>${count(entry.failed)}${times}`;
  });
  const headings = ['Queued', 'Running', 'Elapsed'].map((part) => markup`<th class="total">${part}<th>p50<th>p99`);
  return markup`<section><h2>Calls</h2><table id="calls"><tr><th>Name<th><th>Calls<th>Failed${headings}${rows}</table></section>`;
}

function actorTable(model: ReportModel): Markup | string {
  const rows = model.actors.list(ACTOR_ROWS).map(
    (actor) => markup`<tr><td>${printable(actorLabel(actor))}<td>${workerLabel(actor.worker)}<td>${count(actor.calls)}
      <td>${formatDuration(actor.running)}<td>${count(actor.restarts)}<td>${count(actor.moves)}`,
  );
  if (rows.length === 0) return '';
  return markup`<section><h2>Actors that ran longest, or restarted or moved most</h2><table id="actors">
    <tr><th>Actor<th>Last on<th>Calls<th>Running<th>Restarts<th>Moves${rows}</table></section>`;
}

function distribution({ waits }: ReportModel): Markup {
  if (waits.count === 0) return markup`<span class="quiet">No thread waited.</span>`;
  const data = [waits.toData()];
  const { p50, p90, p99, max } = summarize(data);
  const counts = BOUNDS.map(() => 0);
  for (const [bucket, each] of mergeBuckets(data)) counts[BOUNDS.findIndex((ms) => middleOf(bucket) < ms)] += each;
  const most = Math.max(...counts);
  const rows = counts.map((each, bar) => {
    const range = bar + 1 < BOUNDS.length ? `< ${formatDuration(BOUNDS[bar])}` : 'longer';
    const width = each === 0 ? 0 : Math.max(1, Math.round((100 * each) / most));
    return markup`<tr><td>${range}<td><div class="bar" style="width:${width}%"></div><td>${count(each)}`;
  });
  const figures = Object.entries({ p50, p90, p99, max }).map(([name, ms]) =>
    `${name} ${formatDuration(ms)}`.replaceAll(' ', '\u00a0'),
  );
  const used = rows.slice(counts.findIndex(Boolean), counts.findLastIndex(Boolean) + 1);
  return markup`<div class="quiet">${figures.join(' · ')}</div><table id="distribution">${used}</table>`;
}

function worstWaits({ worst }: ReportModel): Markup {
  const rows = worst.list().map(
    ({ lane, start, length, reason, heldBy, frames }) => markup`
    <tr><td><button data-start="${start}" data-length="${length}" data-lane="${lane.row}"
      title="Show it in the timeline">${formatDuration(length)}</button>
    <td>${lane.name}<div class="quiet">${reason}${heldBy && `, behind ${heldBy}`}</div>
    <td>${frames.map((frame) => markup`<code>${frame}</code>`)}`,
  );
  if (rows.length === 0) return markup`<span class="quiet">None.</span>`;
  return markup`<table id="worst"><tr><th>Wait<th>Thread<th>Where${rows}</table>`;
}

/** The viewer's modules as data URLs. Those cannot import by a relative path, so an import map gives them names. */
function viewerModules(): Record<string, string> {
  const folder = new URL('../viewer/', import.meta.url);
  const files = readdirSync(folder).filter((file) => file.endsWith('.js'));
  return Object.fromEntries(
    files.map((file) => {
      const source = readFileSync(new URL(file, folder), 'utf8').replaceAll("from './", "from 'viewer/");
      return [`viewer/${file}`, `data:text/javascript;charset=utf-8;base64,${Buffer.from(source).toString('base64')}`];
    }),
  );
}
