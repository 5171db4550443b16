import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { chromiumPath, NO_CHROMIUM } from '../support/chromium.mjs';
import { copyWithoutSeams } from '../support/inspect/without-seams.mjs';
import { NO_WRK, underLoad } from '../support/io/load.mjs';
import { manycoreServer } from '../support/io/servers.mjs';

async function setUpRow(folder, suite, row, options) {
  return (await import(new URL(`${suite}.mjs`, folder))).default[row].ours(options);
}

const queueRow = (options) => setUpRow(import.meta.url, 'threads', 'queue', options);
const poolRow = (options) => setUpRow(import.meta.url, 'pool', 'single', options);

/** Another suite's row against the same row in a build that cannot be observed. */
function nothingAttached(title, suite, row) {
  const setUp = (folder, options) => setUpRow(folder, suite, row, options);
  async function withoutSeams(options) {
    const { url, remove } = copyWithoutSeams();
    return { ...(await setUp(new URL('bench/suites/', url), options)), close: remove };
  }
  return {
    title: `${title}, nothing attached`,
    rounds: 9,
    ours: (options) => setUp(import.meta.url, options),
    peers: { 'build without hooks': { within: 1.03, setup: withoutSeams } },
  };
}

/** `start` attaches a tool for each round, as a trace of all rounds would be very large. */
function serverWith(title, within, start) {
  async function ours(options) {
    const inspect = await import('manycore/inspect');
    const folder = mkdtempSync(join(tmpdir(), 'manycore-bench-'));
    const server = await underLoad(manycoreServer)(options);
    async function measure() {
      const tool = start(inspect, folder);
      return server.measure().finally(() => tool.stop());
    }
    if (!options.quick) await measure();
    return { measure, close: () => rmSync(folder, { recursive: true }) };
  }
  const peers = { 'nothing attached': { within, setup: underLoad(manycoreServer) } };
  return {
    title: `Server of fixed replies, ${title}`,
    unit: 'requests/s',
    better: 'higher',
    skip: NO_WRK,
    ours,
    peers,
  };
}

/** What a production server pays for the figures of its pools. */
async function poolByName(options) {
  const { MeterProvider } = await import('@opentelemetry/sdk-metrics');
  (await import('manycore/inspect')).exportMetrics(new MeterProvider().getMeter('bench'), { byName: true });
  return poolRow(options);
}

function inReport(title, limit, figure) {
  async function ours({ quick }) {
    const tools = await import('../support/inspect/big-report.mjs');
    const { open, close } = await tools.bigReport(quick ? 20_000 : 1_000_000);
    async function measure() {
      const opened = await open();
      return Promise.resolve(figure({ ...opened, ...tools, quick })).finally(() => opened.page.close());
    }
    return { measure, close };
  }
  const skip = chromiumPath === undefined ? NO_CHROMIUM : undefined;
  return { title: `Report of a million events, ${title}`, limit, rounds: 3, timeLimit: 120_000, skip, ours };
}

export default {
  queue: { ...nothingAttached('Queue round trip', 'threads', 'queue'), sameCpu: true },
  message: nothingAttached('Message round trip', 'messages', 'round-trip'),
  imported: {
    title: 'Queue round trip with manycore/inspect imported, which counts garbage collections',
    rounds: 9,
    sameCpu: true,
    ours: (options) => import('manycore/inspect').then(() => queueRow(options)),
    peers: { 'not imported': { within: null, setup: queueRow } },
  },
  profiler: serverWith('with the profiler on', 1.05, ({ profileGvl }) => profileGvl()),
  trace: serverWith('with a trace on', 1.25, ({ startTrace }, folder) => startTrace(join(folder, 'trace.json'))),
  'by-name': {
    title: 'Pool call with metrics by name',
    ours: poolByName,
    peers: { 'nothing attached': { within: null, setup: poolRow } },
  },
  'report-open': inReport('time to open', 3000, ({ elapsed }) => elapsed),
  'report-pan': inReport('time between frames while panning', 1000 / 30, async ({ page, panFrames, quick }) => {
    const gaps = await page.evaluate(panFrames, quick ? 10 : 100);
    return { value: gaps[gaps.length >> 1], p99: gaps[Math.ceil(gaps.length * 0.99) - 1] };
  }),
};
